"""The quality of fronts at the defaults, on all the cases, beside the peers' stored gaps.

python -m benchmarks.quality default batch4     runs what is not stored yet, and prints the tables
python -m benchmarks.quality all                every variant
python -m benchmarks.quality                    only the tables, and their figure
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import ablations, cases, quality_report
from benchmarks.fronts import front_of
from benchmarks.peers import peer_store
from benchmarks.runs import Run, Setup
from benchmarks.store import IMAGES, RESULTS, Row, Store

SCORES = RESULTS / "quality.jsonl"


@dataclass(frozen=True)
class Variant:
    setup: Setup = Setup()
    told_reference: bool = False
    names: Sequence[str] = cases.SMALL
    seeds: Sequence[int] = range(5, 10)  # 0 to 4 are for tuning


VARIANTS = {
    "default": Variant(names=cases.NAMES),
    "told-reference": Variant(told_reference=True),
    "told-noise": Variant(Setup(told_noise=True)),
    "batch4": Variant(Setup(batch=4)),
    "batch32": Variant(Setup(budget=516, batch=32), names=["aerofoil"]),
    "coupled25": Variant(Setup(budget=25)),
    "skewed25": Variant(Setup(budget=25, decoupled="skewed")),
    "equal25": Variant(Setup(budget=25, decoupled="equal")),
    "no-warps": Variant(Setup(ablation=ablations.NO_WARPS)),
    "plain-kernel": Variant(Setup(ablation=ablations.NO_TREND_OR_RIPPLES)),
    "gain-alone": Variant(Setup(ablation=ablations.GAIN_ALONE)),
    "no-confirming": Variant(Setup(ablation=ablations.NO_CONFIRMING)),
    "ehvi": Variant(Setup("ehvi")),
    "pesmoc": Variant(Setup("pesmoc")),
}


def score_store(path: Path = SCORES) -> Store:
    return Store(path, "variant", "case", "seed")


def measure(variant: str, case: str, seed: int) -> Row:
    chosen, problem = VARIANTS[variant], cases.load(case, seed)
    front = front_of(problem)
    run = Run(problem, seed, chosen.setup, front.reference if chosen.told_reference else None)
    run.advance(run.budget)
    advised = run.recommended()
    sound = problem.feasible_values(advised)
    return {
        "evaluated": front.gap(problem.feasible_values(run.history()[0])),
        "recommended": front.gap(sound),
        "infeasible": 1 - len(sound) / len(advised) if len(advised) else 0.0,
        "coverage": run.coverage(),
        "cpu_seconds": float(np.median(run.cpu_seconds)),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("variants", nargs="*", metavar="VARIANT", help=", ".join(["all", *VARIANTS]))
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES, help="by default the variant's own")
    parser.add_argument("--seeds", nargs="+", type=int, help="likewise")
    parser.add_argument("--scores", type=Path, default=SCORES)
    parser.add_argument("--figure", type=Path, default=IMAGES / "quality.png")
    options = parser.parse_args(arguments)
    if unknown := set(options.variants) - {"all", *VARIANTS}:
        parser.error(f"{min(unknown)!r} is no variant. Choose from all, {', '.join(VARIANTS)}.")
    store = score_store(options.scores)
    runs = [
        {"variant": name, "case": case, "seed": seed}
        for name in (VARIANTS if "all" in options.variants else options.variants)
        for seed in options.seeds or VARIANTS[name].seeds
        for case in options.cases or VARIANTS[name].names
    ]
    store.complete(runs, measure)
    if not store.rows():
        parser.error(f"{options.scores} holds no runs yet. Name a variant, such as `default`.")
    scores, peers = pd.DataFrame(store.rows()), pd.DataFrame(peer_store().rows())
    print(quality_report.tables(scores, peers))
    if not options.variants:
        quality_report.draw(scores, peers, options.figure)


if __name__ == "__main__":
    main()
