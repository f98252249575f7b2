"""How often recommended designs break a limit that is read only as pass or fail.

    python -m benchmarks.flags

Two bowls are minimised, and the flag cuts off their best designs. The settings are the defaults.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.numerics import Array


class Flag(NamedTuple):
    parameters: int
    trials: int
    passes: Callable[[Array], Array]  # of the designs' columns


FLAGS = {
    "line": Flag(2, 24, lambda x: x[1] > 0.3),
    "hole": Flag(2, 30, lambda x: np.hypot(x[0] - 0.45, x[1]) > 0.35),
    "island": Flag(2, 30, lambda x: np.hypot(x[0] - 0.5, x[1] - 0.55) < 0.25),
    "wave": Flag(2, 40, lambda x: x[1] > 0.3 + 0.12 * np.sin(9 * x[0])),
    "slope": Flag(4, 40, lambda x: x[1] + 0.5 * x[2] - 0.3 * x[3] ** 2 > 0.55),
}


def measure(case: str, noise: str, seed: int) -> Row:
    flag = FLAGS[case]
    names = [f"x{i}" for i in range(flag.parameters)]
    config = {
        "parameters": dict.fromkeys(names, {"low": 0, "high": 1}),
        "objectives": {"f": "minimize", "g": "minimize"},
        "constraints": {"passes": {"min": 1}},
        "budget": {"evaluations": flag.trials},
    }
    optimizer = Optimizer(Problem.from_dict(config | {"noise": noise, "seed": seed}))
    while trials := optimizer.ask():
        x = np.array(list(trials[0].params.values()))
        rest = x[1] ** 2 + np.sum((x[2:] - 0.4) ** 2)
        bowls = {"f": (x[0] - 0.1) ** 2 + rest, "g": (x[0] - 0.9) ** 2 + rest}
        optimizer.tell(trials[0], bowls | {"passes": float(flag.passes(x))})
    passed = flag.passes(optimizer.recommend()[names].to_numpy(float).T)
    return {"recommended": len(passed), "broken": len(passed) - int(passed.sum())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 110))
    parser.add_argument("--scores", type=Path, default=RESULTS / "flags.jsonl")
    options = parser.parse_args()
    store = Store(options.scores, "case", "noise", "seed")
    runs = [
        {"case": c, "noise": n, "seed": s} for s in options.seeds for c in FLAGS for n in ("none", "learn")
    ]
    store.complete(runs, measure)
    lines = [
        {
            "noise": noise,
            "runs": len(scores),
            "mean share that is broken": summary(shares := scores.broken / scores.recommended, 3),
            "in the worst run": f"{shares.max():.2f}",
            "runs that recommend nothing": int((scores.recommended == 0).sum()),
        }
        for noise, scores in pd.DataFrame(store.rows()).groupby("noise")
    ]
    print(markdown("Recommended designs that break the flag's limit", lines))


if __name__ == "__main__":
    main()
