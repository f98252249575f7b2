"""Whether the sd of `predict` is honest when an output has very few results.

    python -m benchmarks.few_results

Each output of the small problems is read at a few random designs, and predicted at 100 fresh ones. The coarse
task has 20 results: the truth, stretched by 0.7 to 1.4, plus a tilt with 0.3 times the truth's sd.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Optimizer, Problem

CASES = ("prior", "bnh", "srn", "tnk", "osy", "truss2d", "welded_beam")
COUNTS = (1, 2, 3, 4, 6)
FRESH, COARSE = 100, 20


def measure(case: str, count: int, coarse: bool, seed: int) -> Row:
    known, rng = cases.load(case, seed), np.random.default_rng([seed, count])
    config = {
        "parameters": dict.fromkeys(known.parameters, {"low": 0, "high": 1}),
        "objectives": dict.fromkeys(known.outputs[: known.objectives], "minimize"),
        "constraints": dict.fromkeys(known.outputs[known.objectives :], {"min": 0}),
        "tasks": {"fine": {"cost": 20}, "coarse": {"approximates": "fine", "cost": 1}},
    }
    optimizer = Optimizer(Problem.from_dict(config | {"seed": seed}))
    x, fresh = rng.random((COARSE, known.dim)), rng.random((FRESH, known.dim))
    y, truth = known.truth(x), known.truth(fresh)
    tilt = (x - 0.5) @ rng.standard_normal((known.dim, y.shape[1]))
    rough = y * rng.uniform(0.7, 1.4, y.shape[1]) + 0.3 * tilt / tilt.std(0) * y.std(0)
    for fidelity, rows in [(None, y[:count]), ("coarse", rough if coarse else [])]:
        for point, row in zip(x, rows, strict=False):
            params, outputs = zip(known.parameters, point, strict=True), zip(known.outputs, row, strict=True)
            optimizer.add(dict(params), dict(outputs), fidelity=fidelity)
    predicted = optimizer.predict(pd.DataFrame(fresh, columns=known.parameters))
    errors = np.abs(predicted[known.outputs].to_numpy() - truth)
    sds = errors / predicted[[f"{name}_sd" for name in known.outputs]].to_numpy()
    scores = {"within_2": sds < 2, "beyond_10": sds > 10, "error": np.median(errors, 0) / truth.std(0)}
    return {name: float(values.mean()) for name, values in scores.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 105))
    parser.add_argument("--scores", type=Path, default=RESULTS / "few_results.jsonl")
    options = parser.parse_args()
    store = Store(options.scores, "case", "count", "coarse", "seed")
    settings = [{"case": c, "count": n, "coarse": k} for c in CASES for n in COUNTS for k in (False, True)]
    store.complete([each | {"seed": seed} for seed in options.seeds for each in settings], measure)
    lines = [
        {
            "coarse task": "yes" if coarse else "no",
            "fine results": count,
            "within 2 sd": summary(scores.within_2),
            "beyond 10 sd": summary(scores.beyond_10, 3),
            "median error over the output's sd": summary(scores.error),
        }
        for (coarse, count), scores in pd.DataFrame(store.rows()).groupby(["coarse", "count"])
    ]
    print(markdown("Fresh designs against their predictions", lines))


if __name__ == "__main__":
    main()
