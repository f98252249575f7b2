"""Decoupled against coupled search on the ngspice amplifier, at equal simulator seconds.

python -m benchmarks.amplifier [--seeds 0 1 2 3 4]    runs what is not stored yet, and prints the table
python -m benchmarks.amplifier --reference            measures the tasks' costs and the true front again
"""

from __future__ import annotations

import argparse
import json
import math
import resource
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, partial
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.gap import Array, TrueFront
from benchmarks.store import HERE, RESULTS, Store
from benchmarks.tables import markdown, summary
from pesmoc_dist import Optimizer, Problem
from pesmoc_dist.actors.task_specs import build_program
from pesmoc_dist.evaluate.messages import STDOUT, TrialRequest
from pesmoc_dist.evaluate.reading.outputs import read_outputs
from pesmoc_dist.evaluate.runner import prepare

Design = Mapping[str, Any]

REFERENCE = RESULTS / "amplifier_reference.json"
SCORES = RESULTS / "amplifier.jsonl"
PROBLEM = Problem.from_file(HERE.parent / "configs" / "amplifier.yaml")
PROGRAM = build_program(PROBLEM)
SPACE, SPECS = PROBLEM.space, PROGRAM.tasks
BUDGET = 25  # the cost of this many runs of every task, the common start included
START = 2 * (SPACE.dim + 1)
KNOTS, BETWEEN_KNOTS = 15, 12
MARGIN = 0.04  # dB or degrees that a local solve keeps from each threshold


@cache
def run_task(task: str, values: tuple[float, ...]) -> tuple[dict[str, float], float]:
    """The outputs that ngspice gives, and the CPU seconds that it takes."""
    with tempfile.TemporaryDirectory() as name:
        spec, folder = SPECS[task], Path(name)
        request = TrialRequest(task, dict(zip(SPACE.names, values, strict=True)), folder)
        prepare(PROGRAM, request)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        with (folder / STDOUT).open("wb") as log:
            subprocess.run(spec.steps[0], cwd=folder, stdout=log, stderr=subprocess.DEVNULL, check=False)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        printed = read_outputs(spec, request, folder).values
        return {output: printed[output] for output in spec.outputs if output in printed}, seconds


def values_of(design: Design) -> tuple[float, ...]:
    return tuple(float(design[name]) for name in SPACE.names)


def simulate(design: Design, tasks: Iterable[str] = SPECS) -> dict[str, float]:
    return {name: value for task in tasks for name, value in run_task(task, values_of(design))[0].items()}


def slack(outputs: Mapping[str, float]) -> Array:
    """How far each constraint is from its threshold: negative if it is broken, NaN if not measured."""
    constraints = [(o, o.sign * outputs.get(o.name, math.nan)) for o in PROBLEM.outputs if o.constraint]
    return np.array([min(value - output.low, output.high - value) for output, value in constraints])


def feasible_results(designs: Iterable[Design]) -> list[dict[str, float]]:
    # The transient is spared where the cheap tasks have ruled the design out.
    hopeful = [design for design in designs if not (slack(simulate(design, ["ac"])) < 0).any()]
    results = [{**design, **simulate(design)} for design in hopeful]
    return [row for row in results if set(PROBLEM.output_names) <= set(row) and (slack(row) >= 0).all()]


def objectives(results: Iterable[Mapping[str, float]]) -> Array:
    return np.array([[output.sign * row[output.name] for output in PROBLEM.objectives] for row in results])


def fastest(power: float, start: Array) -> Array:
    """The design with the most bandwidth within this power. The transient joins only where it binds."""
    x = solve(power, start, ["dc", "ac"])
    return x if feasible_results([SPACE.decode(x)]) else solve(power, x, list(SPECS))


def solve(power: float, start: Array, tasks: list[str]) -> Array:
    def room(x: Array) -> Array:
        outputs = simulate(SPACE.decode(x), tasks)
        kept = np.nan_to_num(slack(outputs), nan=1.0) - MARGIN
        return np.append(kept / 30, math.log(power / outputs["power"]))

    return minimize(
        lambda x: -math.log(simulate(SPACE.decode(x), ["ac"])["bandwidth"]),
        start,
        method="SLSQP",
        bounds=[(0, 1)] * SPACE.dim,
        constraints={"type": "ineq", "fun": room},
        options={"eps": 2e-3, "ftol": 5e-4, "maxiter": 10},
    ).x


def measure_reference() -> dict[str, Any]:
    """Local solves at powers from the least possible to the most, and the designs between their answers."""
    sweep = [SPACE.decode(x) for x in SPACE.sample(64, np.random.default_rng(0))]
    costs = {task: float(np.mean([run_task(task, values_of(d))[1] for d in sweep])) for task in SPECS}
    least, most = (simulate(SPACE.decode(np.full(SPACE.dim, end)), ["dc"])["power"] for end in (0, 1))
    found = feasible_results(sweep)
    knots = [SPACE.encode(max(found, key=lambda row: row["bandwidth"]))]
    for power in np.geomspace(most, 1.01 * least, KNOTS):
        knots.append(fastest(power, knots[-1]))
    return {"costs": costs, "front": close_widest_hole(best_of(found + results_along(knots[1:])))}


def close_widest_hole(front: list[dict[str, float]]) -> list[dict[str, float]]:
    """A solve can stall when it starts above its power limit, so come from below as well."""
    below, above = max(pairwise(front), key=lambda pair: pair[1]["power"] / pair[0]["power"])
    ends = SPACE.encode(below), SPACE.encode(above)
    middle = fastest(math.sqrt(below["power"] * above["power"]), ends[0])
    return best_of(front + results_along([ends[0], middle, ends[1]]))


def results_along(knots: list[Array]) -> list[dict[str, float]]:
    path = np.vstack([np.linspace(a, b, BETWEEN_KNOTS + 1) for a, b in pairwise(knots)])
    return feasible_results(SPACE.decode(x) for x in path[SPACE.allowed(path)])


def best_of(results: list[dict[str, float]]) -> list[dict[str, float]]:
    kept = compress(results, moocore.is_nondominated(objectives(results)))
    return sorted(kept, key=lambda row: row["power"])


def describe(mode: str, seed: int, costs: Mapping[str, float]) -> Problem:
    config = PROBLEM.override(seed=seed).to_dict()
    config["start"] = []  # both searches have to find the feasible region themselves
    config["budget"] = {"cost": (BUDGET - START) * sum(costs.values())}
    separate = {task: {"outputs": SPECS[task].outputs, "cost": cost} for task, cost in costs.items()}
    config["tasks"] = separate if mode == "decoupled" else {"all": {"cost": sum(costs.values())}}
    return Problem.from_dict(config)


def score(reference: Mapping[str, Any], mode: str, seed: int) -> dict[str, Any]:
    front = TrueFront.of("amplifier", objectives(reference["front"]))
    optimizer = Optimizer(describe(mode, seed, reference["costs"]))
    runs: list[tuple[str, tuple[float, ...]]] = []

    def observe(design: Design, tasks: Iterable[str]) -> dict[str, float]:
        runs.extend((task, values_of(design)) for task in tasks)
        return simulate(design, tasks)

    for x in SPACE.sample(START, np.random.default_rng([1, seed])):
        optimizer.add(SPACE.decode(x), observe(SPACE.decode(x), SPECS))
    while trials := optimizer.ask(1):
        optimizer.tell(
            trials[0], observe(trials[0].params, [trials[0].task] if mode == "decoupled" else SPECS)
        )

    shown, advised = (
        table[list(SPACE.names)].to_dict("records") for table in (optimizer.front(), optimizer.recommend())
    )
    sound = feasible_results(advised)
    return {
        "evaluated": front.gap(objectives(feasible_results(shown))),
        "recommended": front.gap(objectives(sound)),
        "infeasible": 1 - len(sound) / len(advised) if advised else 0.0,
        "seconds": sum(run_task(*run)[1] for run in runs),
        **Counter(task for task, _ in runs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--scores", type=Path, default=SCORES, help="where finished runs are stored")
    parser.add_argument("--reference", action="store_true")
    options = parser.parse_args()
    if options.reference:
        REFERENCE.write_text(json.dumps(measure_reference()) + "\n")
        return
    store = Store(options.scores, "mode", "seed")
    runs = [{"mode": mode, "seed": seed} for seed in options.seeds for mode in ("coupled", "decoupled")]
    store.complete(runs, partial(score, json.loads(REFERENCE.read_text())))
    scores = pd.DataFrame([row for row in store.rows() if row["seed"] in options.seeds])
    scores = scores.set_index(list(store.key))
    sides = {mode: scores.loc[mode] for mode in ("coupled", "decoupled")}
    sides["difference"] = sides["decoupled"] - sides["coupled"]
    lines = [
        {"search": name} | {column: summary(side[column]) for column in side} for name, side in sides.items()
    ]
    print(markdown("Gaps, simulator seconds and runs of each task", lines))


if __name__ == "__main__":
    main()
