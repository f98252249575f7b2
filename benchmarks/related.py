"""What an earlier study under `related` gains or costs, at a third of the usual budget.

python -m benchmarks.related beam truss    runs what is not stored yet, and prints the table
python -m benchmarks.related all           every pair

Each study is itself a run, at the usual budget, whose table is handed over as a user would.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pandas as pd

from benchmarks import cases, field
from benchmarks.gap import Array
from benchmarks.knowledge_cases import KnowledgeCase, Simulation, biased_prior, on_cube, two_meshes
from benchmarks.store import RESULTS, Row, Store
from benchmarks.tables import markdown, summary, with_error
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.analysis.related import HELPS, uses_of

VARIANTS = ("alone", "related", "unrelated", "displaced", "reversed", "blind")
STUDY_BATCH = 5
SHIFT, BLIND_RADIUS = 0.3, 0.3  # as shares of each range


def _shorter_beam(x: Array, load: float = 9000.0, span: float = 10.0) -> Array:
    """The welded beam's outputs, under 9,000 lb at 10 in. in place of 6,000 lb at 14 in."""
    weld, length, height, width = ([0.125, 0.1, 0.1, 0.125] + x * [4.875, 9.9, 9.9, 4.875]).T
    throat, radius = np.sqrt(2) * weld * length, np.hypot(length, weld + height) / 2
    twisting = (span + length / 2) * radius / (length**2 / 12 + (weld + height) ** 2 / 4)
    shear = load / throat * np.sqrt(1 + twisting**2 + twisting * length / radius)
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length)
    deflection, bending = (
        4 * load * span**3 / (3e7 * width * height**3),
        6 * load * span / (width * height**2),
    )
    buckling = 64746.022 * (14 / span) ** 2 * (1 - 0.3952844 * height / span) * height * width**3
    margins = 1 - shear / 13600, 1 - bending / 30000, (width - weld) / 4.875, buckling / load - 1
    return np.column_stack([cost, deflection, *margins])


def _other_truss(x: Array) -> Array:
    """The truss's outputs, with its load 3 m from the left support in place of 4 m."""
    areas, drop = 0.01 * np.clip(x[:, :2].T, 1e-6, 1), 1 + 2 * x[:, 2]
    lengths = np.hypot([[3], [2]], drop)
    stress = ([[40], [60]] * lengths / (drop * areas)).max(0)
    return np.column_stack([(areas * lengths).sum(0), stress, 1e5 - stress])


def _pair(name: str, earlier: Callable[[Array], Array], seed: int) -> KnowledgeCase:
    case = cases.load(name, seed)
    return on_cube(case, earlier, case.budget)


# Each case's `coarse` is the earlier problem, and its `budget` the usual one.
PAIRS: dict[str, Callable[[int], KnowledgeCase]] = {
    "prior": lambda seed: replace(biased_prior(seed), budget=50),
    "beam": partial(_pair, "welded_beam", _shorter_beam),
    "truss": partial(_pair, "truss2d", _other_truss),
    "gearbox": partial(_pair, "speed_reducer", partial(field.speed_reducer, torque=0.8)),
    "bracket": lambda seed: replace(two_meshes(seed), budget=60),
}


def _holds(results: Mapping[str, float], problem: Problem) -> bool:
    return all(o.low <= o.sign * results[o.name] <= o.high for o in problem.outputs)


def _good_design(problem: Problem, simulate: Simulation, rng: np.random.Generator) -> Array:
    """The middle one on the front of some random designs."""
    points = problem.space.sample(256, rng)
    results = [simulate(problem.space.decode(x)) for x in points]
    sound = [row for row, y in enumerate(results) if _holds(y, problem)] or [0]
    values = np.array([[results[row][each.name] for each in problem.objectives] for row in sound])
    front = [sound[i] for i in values[:, 0].argsort() if moocore.is_nondominated(values)[i]]
    return np.asarray(points[front[len(front) // 2]])


def _earlier(case: KnowledgeCase, variant: str, seed: int) -> Simulation:
    """The simulator of the earlier study."""
    problem, rng, similar = Problem.from_dict(case.plain), np.random.default_rng(seed), case.coarse
    assert similar is not None
    space, names = problem.space, problem.output_names
    frequencies = rng.standard_normal((len(names), 200, space.dim)) * 3 / np.sqrt(space.dim)
    phases, shift = rng.uniform(0, 2 * np.pi, (len(names), 200)), SHIFT * rng.choice([-1, 1], space.dim)
    typical = pd.DataFrame([similar(space.decode(x)) for x in space.sample(32, rng)])[list(names)]
    spread = typical.quantile(0.75) - typical.quantile(0.25)
    spot = _good_design(problem, similar, rng) if variant == "blind" else np.zeros(space.dim)

    def unrelated(params: Mapping[str, Any]) -> dict[str, float]:
        """Smooth random functions, with the spread of the real outputs."""
        draws = np.cos(frequencies @ space.encode(params) + phases).sum(1) / 10
        return dict(typical.median() + draws * spread)

    def displaced(params: Mapping[str, Any]) -> dict[str, float]:
        """Much the same trends, but its best designs and its limits lie elsewhere."""
        moved = space.encode(params) + shift * problem.trial_space.ordered
        return similar(space.decode(1 - np.abs(1 - np.abs(moved))))

    def reverse(params: Mapping[str, Any]) -> dict[str, float]:
        """Its best designs are the worst."""
        results = similar(params)
        return results | {each.name: -results[each.name] for each in problem.objectives}

    def blind(params: Mapping[str, Any]) -> dict[str, float]:
        """The new simulator itself, but much worse around one of the best designs."""
        nearness = max(1 - np.sum((space.encode(params) - spot) ** 2) / (BLIND_RADIUS**2 * space.dim), 0)
        results = case.simulate(params)
        return results | {
            o.name: results[o.name] + 2 * spread[o.name] * nearness**2 for o in problem.objectives
        }

    simulators = similar, unrelated, displaced, reverse, blind
    return dict(zip(VARIANTS[1:], simulators, strict=True))[variant]


def _drive(optimizer: Optimizer, simulate: Simulation, batch: int = 1) -> None:
    while trials := optimizer.ask(batch):
        for trial in trials:
            results = simulate(trial.params)
            optimizer.tell(trial, {name: results[name] for name in trial.outputs})


def _study(case: KnowledgeCase, variant: str, seed: int, table: Path) -> str:
    if not table.exists():
        goals = dict.fromkeys(case.plain["objectives"], "minimize")  # a reference would not suit it
        config = case.plain | {
            "objectives": goals,
            "budget": {"evaluations": case.budget},
            "seed": 1000 + seed,
        }
        optimizer = Optimizer(Problem.from_dict(config))
        _drive(optimizer, _earlier(case, variant, seed), STUDY_BATCH)
        optimizer.evaluations().to_csv(table, index=False)
    return str(table)


def _true_values(front: pd.DataFrame, case: KnowledgeCase, problem: Problem) -> Array:
    """The front is simulated again, so that an estimate which flatters gains nothing."""
    results = map(case.simulate, front[list(problem.space.names)].to_dict("records"))
    sound = (y for y in results if _holds(y, problem))
    return np.array([[y[each.name] for each in problem.objectives] for y in sound])


def measure(tables: Path, pair: str, variant: str, seed: int) -> Row:
    case = PAIRS[pair](seed)
    config = case.plain | {"budget": {"evaluations": round(case.budget / 3)}, "seed": seed}
    if variant != "alone":
        config["related"] = _study(case, variant, seed, tables / f"{pair}-{variant}-{seed}.csv")
    began, problem = time.process_time(), Problem.from_dict(config)
    optimizer = Optimizer(problem)
    _drive(optimizer, case.simulate)
    seconds, trials = time.process_time() - began, optimizer.evaluations()
    verdicts = [
        use.verdict for own in uses_of(optimizer._search.analysis, optimizer._history).values() for use in own
    ]
    return {
        "gap": case.front().gap(_true_values(optimizer.front(), case, problem)),
        "initial": int((trials["_move"] == "initial").sum()),
        "helps": verdicts.count(HELPS) / max(len(verdicts), 1),
        "seconds": round(seconds, 2),
    }


def table(scores: pd.DataFrame) -> str:
    gaps = scores.pivot(index=["pair", "seed"], columns="variant", values="gap").reindex(columns=VARIANTS)
    changes = gaps.sub(gaps["alone"], axis=0).assign(alone=gaps["alone"]).groupby("pair")
    rows = [{"pair": pair, "seeds": len(own), **own.apply(summary)} for pair, own in changes]
    errors = np.sqrt((changes.sem() ** 2).sum()) / changes.ngroups
    rows.append({"pair": "mean"} | {v: with_error(changes.mean()[v].mean(), errors[v]) for v in VARIANTS})
    means = scores.groupby("variant")[["initial", "helps", "seconds"]].mean().reindex(VARIANTS)
    rows += [{"pair": name, **column.round(2)} for name, column in means.items()]
    return markdown("The gap alone, and its change with each kind of study", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pairs", nargs="*", metavar="PAIR", help=", ".join(["all", *PAIRS]))
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10, 20))
    parser.add_argument("--scores", type=Path, default=RESULTS / "related.jsonl")
    parser.add_argument("--tables", type=Path, help="a folder that keeps the earlier studies, to reuse them")
    options = parser.parse_args()
    if unknown := set(options.pairs) - {"all", *PAIRS}:
        parser.error(f"{min(unknown)!r} is no pair. Choose from all, {', '.join(PAIRS)}.")
    store, names = (
        Store(options.scores, "pair", "variant", "seed"),
        PAIRS if "all" in options.pairs else options.pairs,
    )
    runs = [
        {"pair": p, "variant": v, "seed": s} for s in options.seeds for p in names for v in options.variants
    ]
    with tempfile.TemporaryDirectory() as scratch:
        store.complete(runs, partial(measure, (options.tables or Path(scratch)).resolve()))
    print(table(pd.DataFrame(store.rows())) if store.rows() else "No runs are stored yet.")


if __name__ == "__main__":
    main()
