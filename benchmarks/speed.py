"""The CPU time of a proposal beside the peers': one thread, taking turns, on the same history.

    python -m benchmarks.speed [--peers optuna botorch ax] [--python PYTHON_WITH_PEERS]

The history is our own run of the quality benchmark. To save time the peers propose only at a few evenly
spaced steps (--turns), and all are compared on those. A first turn, which loads code, is left out.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.peers import Peers, add_python_option
from benchmarks.runs import Run, Setup
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import machine, markdown


def measure(process: Peers, case: str, seed: int, turns: int, peers: str) -> Row:
    problem = cases.load(case, seed)
    run, seconds = Run(problem, seed, Setup(), None), defaultdict(list)
    steps, versions = problem.budget - len(problem.start(seed)), {}
    timed = {0, *((np.arange(turns) + 0.5) * steps / turns).astype(int).tolist()}
    for step in range(max(timed) + 1):
        history = run.history()
        run.step()
        if step in timed:
            answers = {peer: process.propose(peer, problem, seed, *history) for peer in peers.split()}
            versions = {peer: answer["version"] for peer, answer in answers.items()}
            for method, answer in {"ours": {"cpu_seconds": run.cpu_seconds[-1]}, **answers}.items():
                seconds[method].append(round(answer["cpu_seconds"], 4))
    return {"cpu_seconds": seconds, "machine": machine() | versions}


def table(rows: list[Row]) -> str:
    seconds = pd.DataFrame(
        {row["case"]: pd.DataFrame(row["cpu_seconds"]).iloc[1:].median() for row in rows}
    ).T
    if small := [case for case in cases.SMALL if case in seconds.index]:
        seconds.loc["**mean of the small cases**"] = seconds.loc[small].mean()
    ratios = seconds.drop(columns="ours").div(seconds["ours"], axis=0)
    cells = seconds.map("{:.3f}".format).join(ratios.map("{:.1f}".format).add_suffix(" / ours"))
    return markdown("CPU seconds of the median proposal", cells.reset_index(names="case").to_dict("records"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES, default=cases.STANDARD)
    parser.add_argument("--peers", nargs="+", choices=["optuna", "botorch", "ax"], default=["optuna"])
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--turns", type=int, default=5, help="timed proposals of each case")
    parser.add_argument("--scores", type=Path, default=RESULTS / "speed.jsonl")
    add_python_option(parser)
    options = parser.parse_args()
    settings = {"seed": options.seed, "turns": options.turns, "peers": " ".join(options.peers)}
    store = Store(options.scores, "case", *settings)
    with closing(Peers(options.python)) as process, threadpool_limits(1):
        store.complete([{"case": case, **settings} for case in options.cases], partial(measure, process))
    rows = [row for row in store.rows() if settings.items() <= row.items()]
    print(table(rows), rows[-1]["machine"], sep="\n")


if __name__ == "__main__":
    main()
