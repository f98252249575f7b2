"""How well the search stays away from failures, when a function fails on half of the box.

    python -m benchmarks.failures

Each failing half is cut through the box's centre and through the Pareto set, so it holds part of the front.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.runs import describe
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary, verdict
from pesmoc_dist import Optimizer, Problem

# A trial fails where (x - centre) · normal > 0.
NORMALS = {"bnh": (1.0, 0.0), "tnk": (1.0, -1.0), "srn": (3.0, 1.0)}
MOST_FAILED = 0.25


def measure(case: str, seed: int, trials: int) -> Row:
    problem = cases.load(case, seed)
    config = describe(problem, None) | {
        "seed": seed,
        "budget": {"evaluations": trials},
    }
    optimizer, failed = Optimizer(Problem.from_dict(config)), []
    while asked := optimizer.ask(1):
        x = np.array([asked[0].params[name] for name in problem.parameters])
        failed.append((x - 0.5) @ NORMALS[case] > 0)
        if failed[-1]:
            optimizer.fail(asked[0], "the solver diverged")
        else:
            optimizer.tell(asked[0], dict(zip(problem.outputs, problem.truth(x[None])[0], strict=True)))
    return {
        "failed, first half": float(np.mean(failed[: trials // 2])),
        "failed, second half": float(np.mean(failed[trials // 2 :])),
        "designs on the front": len(optimizer.front()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=NORMALS, default=list(NORMALS))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--scores", type=Path, default=RESULTS / "failures.jsonl")
    options = parser.parse_args()
    store = Store(options.scores, "case", "seed", "trials")
    store.complete(
        [{"case": c, "seed": s, "trials": options.trials} for s in options.seeds for c in options.cases],
        measure,
    )
    scores = pd.DataFrame([row for row in store.rows() if row["trials"] == options.trials])
    lines = [
        {
            "case": case,
            "runs": len(runs),
            **{column: summary(runs[column]) for column in runs.columns.drop(list(store.key))},
            "worst second half": f"{runs['failed, second half'].max():.2f}",
            f"at most {MOST_FAILED}": verdict(runs["failed, second half"].max() <= MOST_FAILED),
        }
        for case, runs in scores.groupby("case")
    ]
    print(markdown(f"The share of {options.trials} trials that failed", lines))


if __name__ == "__main__":
    main()
