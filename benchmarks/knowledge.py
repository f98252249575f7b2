"""What formulas and coarse models gain over the same problem as a plain black box, at equal cost.

python -m benchmarks.knowledge two_meshes worst_case    runs what is not stored yet, and prints the table
python -m benchmarks.knowledge all                      every case; the aerofoil needs neuralfoil
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.ablations import NO_ENTROPY_SEARCH
from benchmarks.knowledge_cases import CASES, make_fronts
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Problem
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

VARIANTS = ("plain", "informed", "no-entropy")


def measure(case: str, variant: str, seed: int) -> Row:
    chosen = CASES[case](seed)
    problem = Problem.from_dict(chosen.config(seed, informed=variant != "plain"))
    search = Search(problem, **NO_ENTROPY_SEARCH) if variant == "no-entropy" else Search(problem)
    history, seconds, tasks = History(problem), [], []
    optimizer = optimizer_of(search, history)
    while True:
        began = time.process_time()
        if not (trials := optimizer.ask(chosen.batch)):
            break
        seconds.append((time.process_time() - began) / len(trials))
        for trial in trials:
            results = (chosen.coarse if chosen.coarse and trial.task == "coarse" else chosen.simulate)(
                trial.params
            )
            optimizer.tell(trial, {name: results[name] for name in trial.outputs})
            tasks.append(trial.task)
    # The front is simulated again, so that a formula which flatters gains nothing.
    designs = optimizer.front()[list(problem.space.names)].to_dict("records")
    values = [[y[output.name] for output in problem.objectives] for y in map(chosen.simulate, designs)]
    guided = [s for s, e in zip(seconds, list(history)[:: chosen.batch], strict=False) if e.move != "initial"]
    return {
        "gap": chosen.front().gap(np.array(values)),
        "fine": tasks.count("fine"),
        "coarse": tasks.count("coarse"),
        "seconds": float(np.mean(guided)),
        "of_use": any(each.of_use for each in Analysis(problem).agreement(history)),
    }


def table(scores: pd.DataFrame) -> str:
    rows = []
    for case, runs in scores.groupby("case", sort=False):
        gaps = runs.pivot(index="seed", columns="variant", values="gap").reindex(columns=VARIANTS)
        informed, plain = (runs[runs.variant == variant] for variant in ("informed", "plain"))
        rows.append(
            {
                "case": case,
                "seeds": len(informed),
                "plain": summary(gaps["plain"]),
                "change": summary(gaps["informed"] - gaps["plain"]),
                "from entropy search": summary(gaps["informed"] - gaps["no-entropy"]),
                "fine, coarse trials": f"{informed.fine.mean():.0f}, {informed.coarse.mean():.0f}",
                "called useful": int(informed.of_use.sum()),
                "time of a proposal": f"{informed.seconds.mean() / plain.seconds.mean():.1f} times",
            }
        )
    return markdown("Evaluated gap, against the plain black box", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(["all", *CASES]))
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
    parser.add_argument("--scores", type=Path, default=RESULTS / "knowledge.jsonl")
    options = parser.parse_args()
    if unknown := set(options.cases) - {"all", *CASES}:
        parser.error(f"{min(unknown)!r} is no case. Choose from all, {', '.join(CASES)}.")
    make_fronts()
    store, names = (
        Store(options.scores, "case", "variant", "seed"),
        CASES if "all" in options.cases else options.cases,
    )
    runs = [
        {"case": c, "variant": v, "seed": s} for s in options.seeds for c in names for v in options.variants
    ]
    store.complete(runs, measure)
    print(table(pd.DataFrame(store.rows())) if store.rows() else "No runs are stored yet.")


if __name__ == "__main__":
    main()
