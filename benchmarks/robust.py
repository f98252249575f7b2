"""Fronts under load cases, scatter and chance, scored against the exact truth.

python -m benchmarks.robust amplifier_corners mast_winds      runs what is not stored yet, at the defaults
python -m benchmarks.robust mast_winds --rule plain           the same, in the case likeliest to break
python -m benchmarks.robust --growth                          time and memory, by the number of cases
python -m benchmarks.robust                                   only prints the tables

Only the rows that the front does not doubt are scored. The method was developed on seeds below 10.
"""

from __future__ import annotations

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.gap import TrueFront, read_fronts
from benchmarks.robust_studies import SIGNS, STUDIES, Study, amplifier
from benchmarks.store import DATA, RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search
from pesmoc_dist.search.policy import STRATEGIES

RUNS = Store(RESULTS / "robust.jsonl", "study", "rule", "seed")
GROWTH = Store(RESULTS / "robust_growth.jsonl", "cases")
FRONTS = DATA / "robust_fronts.jsonl"
SEEDS = range(10, 20)
GRIDS = {27: (3, 3, 3), 270: (3, 18, 5), 1000: (10, 10, 10)}  # values of process, temperature and supply
GROWN_TO, TIMED = 200, 10  # results, and the proposals after them


def true_front(study: str) -> TrueFront:
    if study not in read_fronts(FRONTS):
        Store(FRONTS, "key").add(asdict(TrueFront.of(study, STUDIES[study]().true_front(), tolerance=0.005)))
    return read_fronts(FRONTS)[study]


def search(optimizer: Optimizer, study: Study) -> list[float]:
    """Spend the budget, and return the CPU seconds of each proposal."""
    seconds: list[float] = []
    while True:
        began = time.process_time()
        if not (trials := optimizer.ask()):
            return seconds
        seconds.append(time.process_time() - began)
        optimizer.tell(trials[0], {name: float(v) for name, v in study.simulate(trials[0].params).items()})


def score(name: str, front: pd.DataFrame) -> Row:
    """Flattery is how much better than the truth an objective reads, as the median share."""
    study, front = STUDIES[name](), front[front["p_feasible"] >= 0.95]
    true, holds = study.truth(front[list(study.config["parameters"])].to_numpy(float))
    goals = study.config["objectives"]
    shown = front[list(goals)].to_numpy(float) * [SIGNS[spec["goal"]] for spec in goals.values()]
    flattery = float(np.median((true - shown) / np.abs(true), axis=0).max()) if len(front) else 0.0
    counts = {"rows": len(front), "broken": int((~holds).sum())}
    return {"gap": true_front(name).gap(true[holds]), "flattery": flattery} | counts


def measure(study: str, rule: str, seed: int) -> Row:
    problem = Problem.from_dict(STUDIES[study]().config | {"seed": seed})
    strategy = replace(STRATEGIES["auto"], probes_by_gain=rule == "entropy")
    optimizer = optimizer_of(Search(problem, strategy=strategy), History(problem))
    seconds = search(optimizer, STUDIES[study]())
    times = {"seconds": float(np.median(seconds)), "slow_seconds": float(np.quantile(seconds, 0.95))}
    return score(study, optimizer.front()) | times


def _growth(cases: int) -> Row:
    """The amplifier on a finer grid of corners, from the results of a run in 27."""
    study = amplifier()
    first = Optimizer(Problem.from_dict(study.config | {"budget": {"evaluations": GROWN_TO}}))
    search(first, study)
    ends = study.config["cases"].items()
    grid = {
        name: np.linspace(v[0], v[-1], n).tolist() for (name, v), n in zip(ends, GRIDS[cases], strict=True)
    }
    optimizer = Optimizer(
        Problem.from_dict(study.config | {"cases": grid, "budget": {"evaluations": TIMED + 1}})
    )
    for row in first.evaluations().to_dict("records"):
        names = optimizer.problem.trial_space.names, optimizer.problem.output_names
        optimizer.add(*({name: row[name] for name in each} for each in names))
    seconds, began = search(optimizer, study), time.process_time()
    optimizer.front()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {
        "seconds": float(np.median(seconds[1:])),
        "front_seconds": time.process_time() - began,
        "megabytes": megabytes,
    }


def growth(cases: int) -> Row:
    with ProcessPoolExecutor(1) as pool:  # for its own peak of memory
        return pool.submit(_growth, cases).result()


def _line(study: str, runs: pd.DataFrame) -> dict[str, Any]:
    ours, plain = (runs[runs["rule"] == rule].set_index("seed") for rule in ("entropy", "plain"))
    paired = (ours["gap"] - plain["gap"]).dropna()
    return {
        "study": study,
        "simulations": STUDIES[study]().config["budget"]["evaluations"],
        "seeds": len(ours),
        "gap": summary(ours["gap"]),
        "rows": f"{ours['rows'].mean():.0f}",
        "broken": f"{ours['broken'].sum() / max(ours['rows'].sum(), 1):.1%}",
        "flattery": f"{ours['flattery'].mean():.1%}",
        "CPU-seconds": f"{ours['seconds'].mean():.1f} ({ours['slow_seconds'].mean():.1f})",
        "against the plain rule": summary(paired),
    }


def tables() -> str:
    runs = pd.DataFrame(RUNS.rows())
    lines = [
        _line(name, runs[runs["study"] == name])
        for name in STUDIES
        if len(runs) and name in set(runs["study"])
    ]
    grown = [
        {key: f"{value:.3g}" for key, value in row.items()} | {"cases": row["cases"]} for row in GROWTH.rows()
    ]
    return "\n".join(
        [markdown("Cases, scatter and chance", lines), markdown("By the number of cases", grown)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--rule", choices=["entropy", "plain"], default="entropy")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--growth", action="store_true")
    options = parser.parse_args()
    runs = [
        {"study": s, "rule": options.rule, "seed": seed} for s in options.studies for seed in options.seeds
    ]
    RUNS.complete(runs, measure)
    GROWTH.complete([{"cases": cases} for cases in GRIDS if options.growth], growth)
    print(tables())


if __name__ == "__main__":
    main()
