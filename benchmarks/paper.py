"""The experiment of the PESMOC paper: what is run, what is stored of it, and how that is scored.

A stored line holds hypervolumes and no gaps, so it outlives the mending of a reference front.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.cases import NOISE, from_prior
from benchmarks.gap import TrueFront
from benchmarks.runs import Run, Setup
from benchmarks.store import DATA, RESULTS, Row, Store

FRONTS, SCORES = DATA / "paper_fronts.jsonl", RESULTS / "paper.jsonl"
PROBLEMS, EXTRA_PROBLEMS = 100, 20
CHECKPOINTS = (10, 20, 40, 60, 80, 100)
NOISES = (0.0, NOISE)
METHODS = {
    "pesmoc": Setup("pesmoc"),
    "random": Setup("random"),
    "auto": Setup("auto"),
    "ehvi": Setup("ehvi"),
    "decoupled": Setup("auto", decoupled="equal"),
}
PAPERS_METHODS = ("pesmoc", "random")
MEASURES = ("paper", "feasible_part", "evaluated", "infeasible_share", "any_infeasible", "empty")


def score_store(path: Path) -> Store:
    return Store(path, "problem", "noise", "method", "budget")


def plan(methods: Sequence[str], problems: int, extra_problems: int, budget: int) -> list[Row]:
    """Problem by problem, the paper's two methods first, so that any leading part is a fair comparison."""
    stages = [
        (problems, [method for method in methods if method in PAPERS_METHODS]),
        (min(problems, extra_problems), [method for method in methods if method not in PAPERS_METHODS]),
    ]
    return [
        {"problem": problem, "noise": noise, "method": method, "budget": budget}
        for count, chosen in stages
        for problem in range(count)
        for noise in NOISES
        for method in chosen
    ]


def measure(front: TrueFront, problem: int, noise: float, method: str, budget: int) -> Row:
    """One run, with a look at its recommendation at each checkpoint."""
    began, case = time.process_time(), from_prior(problem, noise)
    row: Row = {"checkpoints": []}
    best = 0.0
    with threadpool_limits(1):
        run = Run(case, problem, replace(METHODS[method], budget=budget, told_noise=True), front.reference)
        for evaluations in [*(count for count in CHECKPOINTS if count < budget), budget]:
            run.advance(evaluations)
            designs = {"recommended": run.recommended(), "evaluated": run.history()[0]}
            values = {name: case.feasible_values(x) for name, x in designs.items()}
            volumes = {name: round(front.volume_of(each), 8) for name, each in values.items()}
            points = len(designs["recommended"])
            counts = {"points": points, "infeasible": points - len(values["recommended"])}
            row["checkpoints"].append({"evaluations": evaluations, **volumes, **counts})
            for name, volume in volumes.items():
                if front.beaten_by(volume) and volume > best:
                    best, row["better_designs"] = volume, designs[name].tolist()
    return row | {"cpu_seconds": round(time.process_time() - began, 1)}


def scores(rows: Iterable[Row], fronts: Mapping[str, TrueFront]) -> pd.DataFrame:
    """A row for each checkpoint of each run. Raises FrontBeaten if a run is better than its front."""
    table = []
    for row in rows:
        gap = fronts[f"prior{row['problem']}"].gap_of_volume
        for look in row["checkpoints"]:
            measures = (
                gap(0.0 if look["infeasible"] else look["recommended"]),
                gap(look["recommended"]),
                gap(look["evaluated"]),
                look["infeasible"] / max(look["points"], 1),
                look["infeasible"] > 0,
                look["points"] == 0,
            )
            table.append(
                [row["problem"], row["noise"], row["method"], look["evaluations"], *np.array(measures)]
            )
    return pd.DataFrame(table, columns=["problem", "noise", "method", "evaluations", *MEASURES])
