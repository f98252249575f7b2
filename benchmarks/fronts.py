"""The reference fronts of the quality benchmark, against which the peers' stored gaps were measured too.

    python -m benchmarks.fronts CASE [SEED]

makes one anew, and stores it. It is NSGA-II, started from the best of a sweep and of many local solves.
"""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import Any

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy import optimize
from scipy.stats import qmc

from benchmarks import cases, paper
from benchmarks.cases import Case
from benchmarks.gap import Array, TrueFront, read_fronts
from benchmarks.store import DATA, Store

FRONTS = DATA / "fronts.jsonl"


def front_of(case: Case) -> TrueFront:
    """The paper's experiment lends its fronts to the prior's further problems."""
    fronts = read_fronts(paper.FRONTS) | read_fronts(FRONTS)
    if (key := case.like or case.key) not in fronts:
        raise LookupError(f"{key} has no stored front. Make it with python -m benchmarks.fronts.")
    return fronts[key]


def nsga2(case: Case, start: Array, population: int, generations: int, seed: int) -> tuple[Array, Array]:
    """Every point that NSGA-II evaluates and its outputs, in order. The first generation is `start`."""
    seen: list[tuple[Array, Array]] = []

    class Wrapped(Problem):
        def _evaluate(self, x: Array, out: dict[str, Any]) -> None:
            y = case.truth(x)
            out["F"], out["G"] = y[:, : case.objectives], -y[:, case.objectives :]
            seen.append((x, y))

    problem = Wrapped(n_var=case.dim, n_obj=case.objectives, n_ieq_constr=case.constraints, xl=0.0, xu=1.0)
    minimize(problem, NSGA2(pop_size=population, sampling=start), ("n_gen", generations), seed=seed)
    return np.vstack([x for x, _ in seen]), np.vstack([y for _, y in seen])


def local_optima(case: Case, starts: Array) -> Array:
    """Solve a random weighting from each start; this finds feasible islands too small to hit."""
    k, rng = case.objectives, np.random.default_rng(0)
    scale = np.median(np.abs(case.truth(starts)), axis=0) + 1e-12

    def scaled(x: Array) -> Array:
        return np.asarray(case.truth(x[None])[0] / scale)

    solved = [
        optimize.minimize(
            lambda x, weights=weights: scaled(x)[:k] @ weights,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * case.dim,
            constraints={"type": "ineq", "fun": lambda x: scaled(x)[k:] - 1e-6},
            options={"maxiter": 30},
        ).x
        for start, weights in zip(starts, rng.dirichlet([0.5] * k, len(starts)), strict=True)
    ]
    return np.clip(solved, 0, 1)


def make(case: Case) -> TrueFront:
    k = case.objectives
    sweep = np.clip(1.2 * qmc.Sobol(case.dim, seed=0).random(2**16) - 0.1, 0, 1)
    sweep = np.vstack([sweep, local_optima(case, sweep[:400])])
    y = np.vstack([case.truth(part) for part in np.array_split(sweep, 32)])
    allowed = (y[:, k:] >= 0).all(1)
    order = np.argsort(moocore.pareto_rank(y[allowed, :k]), kind="stable")
    _, y = nsga2(case, sweep[allowed][order[:500]], 500, 200, seed=0)
    return TrueFront.of(case.key, moocore.filter_dominated(y[(y[:, k:] >= 0).all(1), :k]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=cases.NAMES)
    parser.add_argument("seed", nargs="?", type=int, default=0, help="which of the prior's problems")
    options = parser.parse_args()
    front = make(cases.load(options.case, options.seed))
    if read_fronts(FRONTS).get(front.key) != front:
        Store(FRONTS, "key").add(asdict(front))
    print(front)


if __name__ == "__main__":
    main()
