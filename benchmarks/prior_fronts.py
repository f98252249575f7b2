"""The true fronts of the paper's experiment.

    python -m benchmarks.prior_fronts

makes those that are not stored yet, and mends any that a stored run has beaten. A sweep shows where to start
local solves, which also find feasible islands too small to hit. More solves halve the front's widest steps,
and designs between neighbouring answers fill in the rest.
"""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace
from pathlib import Path

import moocore
import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.cases import PriorDraw, chunks, prior_draw
from benchmarks.gap import Array, TrueFront, read_fronts
from benchmarks.paper import FRONTS, PROBLEMS, SCORES, score_store
from benchmarks.store import Store

SWEEP, STARTS = 2**15, 100  # starts of each of three kinds
ROUNDS, STEPS_A_ROUND = 10, 14
RIVALS = 400  # of the sweep, from which a further start for a step is drawn
FILLING = 12_000
ROOM = 5e-6  # kept from each constraint, beyond the error of single precision
TOLERANCE = 1e-4
FAR = 100.0  # an aim that puts no limit on its objective
DIAGONAL = np.ones(2)


def solve(draw: PriorDraw, start: Array, aim: Array, along: Array = DIAGONAL) -> Array:
    """A locally Pareto-optimal design: feasible, with the least t such that objectives <= aim + t along."""
    sign, by_t = np.array([-1.0, -1.0, 1.0, 1.0]), np.array([*along, 0.0, 0.0])
    offset = np.array([*aim, -ROOM, -ROOM])
    slack = {
        "type": "ineq",
        "fun": lambda z: sign * draw(z[None, :3])[0] + offset + by_t * z[3],
        "jac": lambda z: np.column_stack([sign[:, None] * draw.jacobian(*chunks(z[None, :3]))[0], by_t]),
    }
    answer = minimize(
        lambda z: z[3],
        [*start, max((draw(start[None])[0, :2] - aim) / along)],
        jac=lambda z: np.eye(4)[3],
        method="SLSQP",
        bounds=[(0, 1)] * 3 + [(None, None)],
        constraints=slack,
        options={"maxiter": 20, "ftol": 1e-6},
    )
    x = np.clip(answer.x[:3], 0, 1)
    return np.asarray(np.where(abs(x - 0.5) > 0.5 - 1e-9, x.round(), x))


def best_of(draw: PriorDraw, x: Array) -> tuple[Array, Array]:
    """The feasible, non-dominated designs and their objectives, in the order of the first."""
    y = draw.rough(x)
    rows = np.flatnonzero((y[:, 2:] >= 0).all(1))
    rows = rows[moocore.is_nondominated(y[rows, :2])]
    rows = rows[np.argsort(y[rows, 0])]
    return x[rows], y[rows, :2]


def explore(draw: PriorDraw, sweep: Array, y: Array, hints: Array, rng: np.random.Generator) -> Array:
    """Solve from the sweep's best feasible points, from its most promising near misses, and from anywhere."""
    violation = np.maximum(-y[:, 2:].min(1), 0.0)
    feasible = np.flatnonzero(violation == 0)
    good = feasible[moocore.pareto_rank(y[feasible, :2]) < 3]
    promising = moocore.is_nondominated(np.column_stack([y[:, :2], violation]))
    near = np.flatnonzero(promising & (violation > 0) & (violation < 0.3))
    chosen = [rng.permutation(rows)[:STARTS] for rows in (good, near, np.arange(SWEEP))]
    starts = np.vstack([hints, sweep[np.concatenate(chosen)]])
    aims = draw.rough(starts)[:, :2]
    # An island may lie at either end of the front, so half of the infeasible starts heed one objective alone.
    for row in range(len(hints) + len(chosen[0]), len(starts), 2):
        aims[row, rng.integers(2)] = FAR
    return np.array([solve(draw, start, aim) for start, aim in zip(starts, aims, strict=True)])


def step_areas(values: Array) -> Array:
    return np.asarray(abs(np.diff(values, axis=0)).prod(1))


def refine(draw: PriorDraw, sweep: Array, y: Array, x: Array, rng: np.random.Generator) -> Array:
    """Push out both ends, and solve into the widest steps: from either side, and from the sweep."""
    x, values = best_of(draw, x)
    found = [solve(draw, x[0], np.array([0, FAR])), solve(draw, x[-1], np.array([FAR, 0]))]
    for i in np.argsort(-step_areas(values))[:STEPS_A_ROUND]:
        corner, sides = values[i : i + 2].max(0), np.ptp(values[i : i + 2], axis=0)
        shortfall = np.maximum.reduce([y[:, 0] - corner[0], y[:, 1] - corner[1], -y[:, 2], -y[:, 3]])
        starts = [x[i], sweep[rng.choice(np.argpartition(shortfall, RIVALS)[:RIVALS])]]
        starts += [x[i + 1]] if np.linalg.norm(x[i + 1] - x[i]) > 0.03 else []
        found += [solve(draw, start, corner, np.maximum(sides / sides.max(), 0.01)) for start in starts]
    return np.vstack([x, found])


def repair(draw: PriorDraw, x: Array) -> Array:
    """A Newton step back over the constraints that a design breaks, along the faces that it lies on."""
    lack = np.maximum(ROOM - draw.rough(x)[:, 2:], 0.0)
    rows = lack.any(1)
    slopes = np.concatenate([draw.jacobian(part)[:, 2:] for part in chunks(x[rows])])
    slopes = slopes * (lack[rows, :, None] > 0) * (abs(x[rows, None] - 0.5) < 0.5)
    repaired = x.copy()
    repaired[rows] += (np.linalg.pinv(slopes) @ lack[rows, :, None])[:, :, 0]
    return np.clip(repaired, 0, 1)


def true_values(seed: int, hints: Array) -> Array:
    """The objectives along the front. `hints` (n, 3) are further designs to start from."""
    draw, rng = prior_draw(seed), np.random.default_rng(seed)
    sweep = np.clip(1.2 * qmc.Sobol(3, seed=0).random(SWEEP) - 0.1, 0, 1)
    y = draw.rough(sweep)
    x = explore(draw, sweep, y, hints, rng)
    for _ in range(ROUNDS):
        x = refine(draw, sweep, y, x, rng)
    x, values = best_of(draw, x)
    widths = np.sqrt(step_areas(values))
    widths = np.minimum(widths, 5 * np.quantile(widths, 0.8))  # a wider step is a true break in the front
    counts = np.ceil(FILLING * widths / widths.sum()).astype(int)
    between = np.vstack([np.linspace(x[i], x[i + 1], count + 2)[1:-1] for i, count in enumerate(counts)])
    return best_of(draw, np.vstack([x, hints, repair(draw, between)]))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problems", type=int, default=PROBLEMS)
    parser.add_argument("--fronts", type=Path, default=FRONTS)
    parser.add_argument("--scores", type=Path, default=SCORES)
    options = parser.parse_args()
    store, fronts = Store(options.fronts, "key"), read_fronts(options.fronts)
    for seed in range(options.problems):
        if (key := f"prior{seed}") not in fronts:
            store.add(asdict(TrueFront.of(key, true_values(seed, np.empty((0, 3))), TOLERANCE)))
    for row in score_store(options.scores).rows():
        if "better_designs" in row:
            # The scale and the reference point stay, so that every stored hypervolume remains valid.
            front = read_fronts(options.fronts)[f"prior{row['problem']}"]
            volume = front.volume_of(true_values(row["problem"], np.array(row["better_designs"])))
            if volume > front.volume:
                store.add(asdict(replace(front, volume=volume)))
                print(f"{front.key}: hypervolume {front.volume:.5f} is now {volume:.5f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
