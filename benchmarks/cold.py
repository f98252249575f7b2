"""The CPU time of one whole `pesmoc ask`, which starts Python and fits the models from nothing.

    python -m benchmarks.cold [--parameters 100] [--results 220]

The case is that of `benchmarks.wide`, with two objectives and two constraints, and its results are of
uniformly drawn designs. A first command, which may have to compile code, is left out.
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.peers import ONE_THREAD
from benchmarks.runs import describe
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import machine, markdown, summary
from benchmarks.wide import Shape, wide_case

REPEATS = 5
COMMAND = [sys.executable, "-c", "from pesmoc_dist.cli import main; main()"]


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(parameters: int, results: int) -> Row:
    case, seconds = wide_case("cold", Shape(parameters, 2, 2, 0.0)), []
    x = np.random.default_rng(0).random((results, parameters))
    table = pd.DataFrame(np.hstack([x, case.truth(x)]), columns=[*case.parameters, *case.outputs])
    config = describe(case, None) | {"budget": {"evaluations": 100}}
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "results.csv"), index=False)
        Path(folder, "cold.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        run = partial(subprocess.run, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
        run([*COMMAND, "tell", "cold.yaml", "results.csv"])
        for _ in range(1 + REPEATS):
            began = _childrens_seconds()
            run([*COMMAND, "ask", "cold.yaml"])
            seconds.append(round(_childrens_seconds() - began, 2))
    return {"cpu_seconds": seconds[1:], "machine": machine()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parameters", type=int, default=100)
    parser.add_argument("--results", type=int, default=220)
    parser.add_argument("--scores", type=Path, default=RESULTS / "cold.jsonl")
    options = parser.parse_args()
    store = Store(options.scores, "parameters", "results")
    store.complete([{"parameters": options.parameters, "results": options.results}], measure)
    rows = [
        {name: row[name] for name in store.key} | {"CPU seconds": summary(pd.Series(row["cpu_seconds"]), 1)}
        for row in store.rows()
    ]
    print(markdown("One pesmoc ask", rows))


if __name__ == "__main__":
    main()
