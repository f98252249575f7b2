"""A catalogue of 2,000 rows and a conditional space, against random search and Optuna.

    python -m benchmarks.spaces

prints each method's gap, its paired difference from ours, and its CPU time for a proposal. Optuna comes with
the extra `peers`. Finished runs are kept in results/spaces.jsonl; delete that file to measure afresh.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.space_cases import CASES, Case, Design
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Optimizer, Problem

BUDGET = 30
TIMED_FROM = 20  # by then every method has left its initial design
OURS = "pesmoc-dist"

Results = Iterator[dict[str, float]]


def ours(case: Case, seed: int, *, flat: bool = False, strategy: str = "auto") -> Results:
    config = {
        "parameters": case.flat_parameters if flat else case.parameters,
        "objectives": dict.fromkeys(case.objectives, "minimize"),
        "constraints": {"use": {"max": 1}},
        "budget": {"evaluations": BUDGET},
    }
    optimizer = Optimizer(Problem.from_dict(config | {"strategy": strategy, "seed": seed}))
    while trials := optimizer.ask():
        outputs = case.simulate(case.unflatten(trials[0].params) if flat else trials[0].params)
        optimizer.tell(trials[0], outputs)
        yield outputs


def optuna_search(case: Case, seed: int, *, flat: bool) -> Results:
    """TPE takes the space as it is. The GP sampler needs fixed ranges, so it gets the flat one."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if flat:
        sampler = optuna.samplers.GPSampler(seed=seed)
    else:
        sampler = optuna.samplers.TPESampler(multivariate=True, group=True, seed=seed)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    while True:
        trial = study.ask()
        outputs = case.simulate(case.unflatten(_suggest_flat(case, trial)) if flat else case.suggest(trial))
        trial.set_constraint("use", float(outputs["use"]) - 1)
        study.tell(trial, [outputs[name] for name in case.objectives])
        yield outputs


def _suggest_flat(case: Case, trial: Any) -> Design:
    design = {}
    for name, each in case.flat_parameters.items():
        if "choices" in each:
            design[name] = trial.suggest_categorical(name, each["choices"])
        else:
            suggest = trial.suggest_int if each.get("type") == "int" else trial.suggest_float
            design[name] = suggest(name, each["low"], each["high"], log=each.get("log", False))
    return design


METHODS: dict[str, Callable[[Case, int], Results]] = {
    OURS: ours,
    "flat": partial(ours, flat=True),
    "random": partial(ours, strategy="random"),
    "optuna-tpe": partial(optuna_search, flat=False),
    "optuna-gp": partial(optuna_search, flat=True),
}


def measure(case: str, method: str, seed: int) -> Row:
    feasible, clock = [], []
    with TemporaryDirectory() as folder:
        problem = CASES[case](seed, Path(folder))
        for outputs in islice(METHODS[method](problem, seed), BUDGET):
            clock.append(time.process_time())
            if outputs["use"] <= 1:
                feasible.append([outputs[name] for name in problem.objectives])
    return {"gap": problem.front.gap(np.array(feasible)), "seconds": np.diff(clock[TIMED_FROM - 1 :]).mean()}


def table(runs: pd.DataFrame) -> str:
    runs = runs.merge(runs[runs["method"] == OURS], "left", ["case", "seed"], suffixes=("", " of ours"))
    rows = [
        {
            "case": case,
            "method": method,
            "runs": len(each),
            "gap": summary(each["gap"]),
            "behind ours by": "" if method == OURS else summary(each["gap"] - each["gap of ours"]),
            "CPU seconds a proposal": f"{each['seconds'].mean():.2f}",
        }
        for (case, method), each in runs.groupby(["case", "method"])
    ]
    return markdown(f"Shaped spaces, {BUDGET} evaluations", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=10)
    options, store = parser.parse_args(), Store(RESULTS / "spaces.jsonl", "case", "method", "seed")
    warnings.filterwarnings("ignore", message=".*experimental")
    runs = product(range(options.seeds), CASES, options.methods)
    store.complete(({"case": case, "seed": seed, "method": method} for seed, case, method in runs), measure)
    print(table(pd.DataFrame(store.rows())))


if __name__ == "__main__":
    main()
