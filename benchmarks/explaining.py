"""How far `pesmoc explain` is from the truth, how often its intervals hold it, and how long it takes.

python -m benchmarks.explaining --run     runs what is not stored yet
python -m benchmarks.explaining           only prints the tables

The true indices are those of the exact functions at 2^16 pairs of trials, by the estimator that
tests/analysis/test_indices.py holds against closed forms. The method was developed on seeds below 10.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.store import HERE, RESULTS, Row, Store
from benchmarks.tables import markdown
from pesmoc_dist import Problem
from pesmoc_dist.analysis.explain.experiment import experiments
from pesmoc_dist.analysis.explain.explanation import CENTRES, SPACE, Explanation
from pesmoc_dist.analysis.explain.indices import estimate
from pesmoc_dist.examples import analytic
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

RUNS = Store(RESULTS / "explaining.jsonl", "study", "seed")
TIMES = Store(RESULTS / "explaining_times.jsonl", "parameters", "limits", "cases")
SEEDS, TRUE_PAIRS, SLACK = range(10, 15), 2**16, 0.002
UNIT, ANGLE = {"low": 0, "high": 1}, {"low": -np.pi, "high": np.pi}

Function = Callable[[Mapping[str, Any]], Mapping[str, Any]]  # of one trial, or of columns


class Study(NamedTuple):
    config: dict[str, Any]
    function: Function
    results: int
    searched: bool = False  # or else the designs fill the space
    noise: float = 0.0


def _single(parameters: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"parameters": parameters, "objectives": {"y": "minimize"}} | more


def ishigami(p: Mapping[str, Any]) -> dict[str, Any]:
    return {"y": np.sin(p["a"]) * (1 + 0.1 * p["c"] ** 4) + 7 * np.sin(p["b"]) ** 2}


def _kinked(p: Mapping[str, Any]) -> dict[str, Any]:
    """Sobol's g function."""
    factors = [
        (abs(4 * p[name] - 2) + a) / (1 + a) for name, a in zip("abcde", (0, 1, 4.5, 9, 99), strict=True)
    ]
    return {"y": np.prod(factors, axis=0)}


def _mixed(p: Mapping[str, Any]) -> dict[str, Any]:
    return {"y": (1 + (p["kind"] == "steel")) * (p["a"] - 0.3) ** 2 + 0.3 * p["speed"] * p["b"] + p["load"]}


def _beams(p: Mapping[str, Any]) -> dict[str, Any]:
    with mock.patch.object(analytic, "math", np):  # so that it takes columns
        return {name: value for name, value in analytic.welded_beam(p).items() if name != "cost"}


MIXED = _single(
    {"a": UNIT, "b": UNIT, "kind": {"choices": ["steel", "oak", "foam"]}},
    cases=[{"speed": 1, "weight": 3}, {"speed": 2}, {"speed": 3}],
    uncertain={"load": {"mean": 1, "sd": 0.1}},
)
BEAM = Problem.from_file(HERE.parent / "configs" / "welded_beam.yaml").to_dict()
STUDIES = {
    "Ishigami, few results": Study(_single(dict.fromkeys("abc", ANGLE)), ishigami, 50),
    "Ishigami": Study(_single(dict.fromkeys("abc", ANGLE)), ishigami, 150),
    "Ishigami with noise": Study(_single(dict.fromkeys("abc", ANGLE)), ishigami, 150, noise=1.0),
    "kinks": Study(_single(dict.fromkeys("abcde", UNIT)), _kinked, 100),
    "four decades": Study(
        _single(dict.fromkeys("abcd", UNIT)), lambda p: {"y": np.exp(6 * p["a"] + 3 * p["b"] + p["c"])}, 40
    ),
    "choice, cases, uncertain input": Study(MIXED, _mixed, 50, searched=True),
    "welded beam": Study(BEAM, _beams, 50, searched=True),
}


def simulated(study: Study, seed: int) -> tuple[Search, History]:
    problem, rng = Problem.from_dict(study.config | {"seed": seed}), np.random.default_rng(seed)
    optimizer = optimizer_of(search := Search(problem), history := History(problem))
    for point in problem.space.sample(0 if study.searched else study.results, rng):
        params = problem.space.decode(point) | problem.conditions.setting(
            int(rng.integers(len(problem.conditions.weights)))
        )
        results = study.function(params).items()
        optimizer.add(params, {name: value + study.noise * rng.normal() for name, value in results})
    for _ in range(study.results if study.searched else 0):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, study.function(trial.params))
    return search, history


def true_indices(
    problem: Problem, function: Function, centres: Any, pairs: int = TRUE_PAIRS
) -> dict[str, Any]:
    """By output and input: the total index and the first-order one."""
    space = problem.trial_space
    (experiment,), _ = experiments(space, centres, 1, pairs, np.random.default_rng(0))
    table = space.table(np.vstack(list(experiment.trials())))
    values = dict(function(table))
    values |= {o.name: o.formula(table, values) for o in problem.outputs if o.formula}
    found = {name: estimate(experiment, np.asarray(each, float)[None]) for name, each in values.items()}
    return {
        name: dict(zip(experiment.redrawn, np.clip([each.total[0], each.first[0]], 0, 1).T, strict=True))
        for name, each in found.items()
    }


def _indices(found: Explanation, function: Function) -> list[Row]:
    """For each output in each region. An interval holds what it misses by no more than the truth's error."""
    rows = []
    for key, region in found.regions.items():
        centres = (
            None
            if key == SPACE
            else np.resize(found.front.thinned(CENTRES).x, (CENTRES, found.problem.space.dim))
        )
        truths = true_indices(found.problem, function, centres) if region.indices else {}
        for output, own in region.indices.items():
            value, low, high = np.reshape(list(own.values()), (-1, 3)).T
            true = np.ravel([truths[output][name] for name in own])
            sums = {
                "error": np.abs(value - true),
                "width": high - low,
                "held": (low - SLACK <= true) & (true <= high + SLACK),
            }
            row = {"region": key, "cautioned": output in region.cautions, "count": len(true)}
            rows.append(row | {name: round(float(each.sum()), 4) for name, each in sums.items()})
    return rows


def _cheapest_beam(problem: Problem, loosened: Mapping[str, Any]) -> float:
    limits = {o.name: (*o.thresholds.items(),)[0] for o in problem.outputs if o.constraint}

    def design(x: Any) -> dict[str, Any]:
        return dict(zip(problem.space.names, x, strict=True))

    def margins(x: Any) -> list[float]:
        values = analytic.welded_beam(design(x))
        shares = [
            (values[name] / loosened.get(name, level) - 1, kind) for name, (kind, level) in limits.items()
        ]
        return [x[3] - x[0], *(share if kind == "min" else -share for share, kind in shares)]

    bounds = [(each["low"], each["high"]) for each in BEAM["parameters"].values()]
    constraints = {"type": "ineq", "fun": margins}
    cost = lambda x: problem.inputs(design(x))["cost"]  # noqa: E731
    return float(minimize(cost, [0.25, 6, 8.3, 0.25], bounds=bounds, constraints=constraints, tol=1e-9).fun)


def _beam_costs(found: Explanation) -> list[Row]:
    """What each limit costs the cheapest beam, as a share of its price."""
    rows, price = [], _cheapest_beam(found.problem, {})
    for cost in found.costs:
        true = price - _cheapest_beam(found.problem, {cost.output: cost.loosened})
        own = [each[1:4] for each in cost.gains if each.objective == "cost" and not each.at]
        gain, low, high = own[0] if own else (0.0, 0.0, 0.0)
        rows.append(
            {
                "limit": cost.output,
                "true": true / price,
                "error": abs(gain - true) / price,
                "holds": bool(low <= true <= high),
            }
        )
    return rows


def measure(study: str, seed: int) -> Row:
    search, history = simulated(STUDIES[study], seed)
    full, brief = (search.analysis.explain(history, brief=each) for each in (False, True))
    return {
        "declined": sum(len(region.declined) for region in full.regions.values()),
        "command": _indices(full, STUDIES[study].function),
        "report": _indices(brief, STUDIES[study].function),
        "costs": _beam_costs(full) if study == "welded beam" else [],
    }


def seconds(parameters: int, limits: int, cases: int) -> Row:
    """The report's are beyond fitting the models and finding their front, which it does anyway."""
    names = [f"x{i}" for i in range(parameters)]
    slopes = np.random.default_rng(0).normal(size=(limits, parameters)) / (1 + np.arange(parameters)) ** 2

    def function(p: Mapping[str, Any]) -> dict[str, float]:
        x = np.array([p[name] for name in names]) - 0.5
        results = {f"c{i}": 1 + row @ x + 0.1 * p.get("load", 0) for i, row in enumerate(slopes)}
        return results | {"f": x[0] + x[1] ** 2, "g": x[2] - x[0]}

    config = {
        "parameters": dict.fromkeys(names, UNIT),
        "objectives": {"f": "minimize", "g": "minimize"},
        "constraints": {f"c{i}": {"max": 1.5} for i in range(limits)},
        "noise": "none",
    } | ({"cases": {"load": np.linspace(0, 1, cases).tolist()}} if cases > 1 else {})
    search, history = simulated(Study(config, function, parameters + 50), 0)
    row: Row = {}
    for name, question in {
        "models": lambda: search.analysis.recommend(search.analysis.estimated(history)),
        "report": lambda: search.analysis.explain(history, brief=True),
        "command": lambda: search.analysis.explain(history),
    }.items():
        began = time.process_time()
        question()
        row[name] = round(time.process_time() - began, 1)
    return row


def _summary(rows: list[Row]) -> Row:
    error, width, held, count = pd.DataFrame(rows, columns=["error", "width", "held", "count"]).sum()
    return (
        {"error": f"{error / count:.3f}", "width": f"{width / count:.2f}", "held": f"{held / count:.0%}"}
        if count
        else {}
    )


def _tables() -> list[str]:
    def cells(runs: list[Row], kind: str, **wanted: Any) -> Row:
        return _summary([row for run in runs for row in run[kind] if wanted.items() <= row.items()])

    runs, tables = RUNS.rows(), []
    groups = {name: [run for run in runs if run["study"] == name] for name in STUDIES} | {"all": runs}
    for kind in ("command", "report"):
        rows = [
            {"study": name, "declined": sum(run["declined"] for run in own)}
            | {
                f"{key}: {column}": text
                for key in ("space", "front")
                for column, text in cells(own, kind, region=key).items()
            }
            for name, own in groups.items()
        ]
        cautions = [{"cautioned": each} | cells(runs, kind, cautioned=each) for each in (False, True)]
        tables += [markdown(f"The {kind}'s indices", rows), markdown("By their cautions", cautions)]
    costs = pd.DataFrame([row for run in runs for row in run["costs"]]).groupby("limit").mean().round(4)
    return [
        *tables,
        markdown("The limits' costs", costs.reset_index().to_dict("records")),
        markdown("CPU-seconds", TIMES.rows()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--run", action="store_true")
    if parser.parse_args().run:
        RUNS.complete([{"study": study, "seed": seed} for seed in SEEDS for study in STUDIES], measure)
        sizes = [(4, 3, 1), (200, 1, 1), (6, 100, 1), (6, 3, 1000)]
        TIMES.complete([dict(zip(TIMES.key, each, strict=True)) for each in sizes], seconds)
    print(*_tables(), sep="\n")


if __name__ == "__main__":
    main()
