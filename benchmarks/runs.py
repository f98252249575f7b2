"""One search on one case, through the public ask/tell interface."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import Case
from benchmarks.gap import Array
from pesmoc_dist import Problem
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.optimizer import optimizer_of
from pesmoc_dist.search.engine import Search

DEAR = 10.0
FRESH_DESIGNS = 200


@dataclass(frozen=True)
class Setup:
    strategy: str = "auto"
    # The cost of this many evaluations of every output, the common start included; None for the case's own.
    budget: int | None = None
    batch: int = 1
    # A task for each output. "equal": each costs 1. "skewed": one, chosen by the seed, costs 10.
    decoupled: str | None = None
    told_noise: bool = False  # whether the config says `noise: none` where the case has none
    ablation: dict[str, Any] = field(default_factory=dict)  # see `ablations`


def describe(case: Case, reference: Array | None) -> dict[str, Any]:
    """The case as a user would configure it. Only a benchmark can know the `reference`."""
    objectives, constraints = case.outputs[: case.objectives], case.outputs[case.objectives :]
    return {
        "name": case.key,
        "parameters": {name: {"low": 0.0, "high": 1.0} for name in case.parameters},
        "objectives": {
            name: "minimize" if reference is None else {"goal": "minimize", "reference": float(reference[k])}
            for k, name in enumerate(objectives)
        },
        "constraints": {name: {"min": 0.0} for name in constraints},
    }


class Run:
    """Begins with the case's common start, or with the points `start`."""

    def __init__(
        self, case: Case, seed: int, setup: Setup, reference: Array | None, start: Array | None = None
    ) -> None:
        self.case, self.setup, self.rng = case, setup, np.random.default_rng(seed)
        self.budget = setup.budget or case.budget
        dear = case.outputs[seed % len(case.outputs)] if setup.decoupled == "skewed" else None
        self.costs = {name: DEAR if name == dear else 1.0 for name in case.outputs}
        self.full_cost = sum(self.costs.values())
        start = case.start(seed) if start is None else start
        self.spent = len(start) * self.full_cost
        self.readings: dict[tuple[float, ...], dict[str, float]] = {}
        self.seconds: list[float] = []  # of each ask and its tell, per trial
        self.cpu_seconds: list[float] = []
        config = describe(case, reference) | self._plan(self.budget - len(start))
        if setup.told_noise and not case.noise:
            config["noise"] = "none"
        problem = Problem.from_dict(config | {"strategy": setup.strategy, "seed": seed})
        self.search, self.evaluations = Search(problem, **setup.ablation), History(problem)
        self.optimizer = optimizer_of(self.search, self.evaluations)
        for x in start:
            params = dict(zip(case.parameters, x.tolist(), strict=True))
            self.optimizer.add(params, self._observe(x, case.outputs))

    def _plan(self, free: int) -> dict[str, Any]:
        if not self.setup.decoupled:
            return {"budget": {"evaluations": free}}
        tasks = {name: {"outputs": [name], "cost": cost} for name, cost in self.costs.items()}
        return {"tasks": tasks, "budget": {"cost": free * self.full_cost}}

    def _observe(self, x: Array, outputs: Sequence[str]) -> dict[str, float]:
        values = dict(zip(self.case.outputs, self.case.observe(x, self.rng)[0].tolist(), strict=True))
        readings = {name: values[name] for name in outputs}
        self.readings.setdefault(tuple(x.tolist()), {}).update(readings)
        return readings

    def step(self) -> bool:
        """Ask for a batch and answer it; False once the budget is spent."""
        began, cpu_began = time.perf_counter(), time.process_time()
        trials = self.optimizer.ask(self.setup.batch)
        for trial in trials:
            self.spent += sum(self.costs[name] for name in trial.outputs)
            x = np.array([trial.params[name] for name in self.case.parameters])
            self.optimizer.tell(trial, self._observe(x, trial.outputs))
        if self.spent > self.budget * self.full_cost:
            raise RuntimeError(f"{self.case.key}: the search spent more than its budget")
        if trials:
            self.seconds.append((time.perf_counter() - began) / len(trials))
            self.cpu_seconds.append((time.process_time() - cpu_began) / len(trials))
        return bool(trials)

    def advance(self, evaluations: int) -> None:
        """Go on until the cost of this many evaluations of every output is spent."""
        while self.spent < evaluations * self.full_cost and self.step():
            pass

    def history(self) -> tuple[Array, Array]:
        """The designs that had every output measured, and their readings."""
        names = self.case.outputs
        whole = {
            x: [row[name] for name in names] for x, row in self.readings.items() if len(row) == len(names)
        }
        return np.array(list(whole)), np.array(list(whole.values()))

    def coverage(self) -> float:
        """The share of the true outputs at fresh random designs that lie within 1.96 sd of the prediction."""
        case, x = self.case, np.random.default_rng(99).random((FRESH_DESIGNS, self.case.dim))
        predicted = self.optimizer.predict(pd.DataFrame(x, columns=case.parameters))
        sds = predicted[[f"{name}_sd" for name in case.outputs]].to_numpy()
        return float((np.abs(predicted[case.outputs].to_numpy() - case.truth(x)) <= 1.96 * sds).mean())

    def recommended(self) -> Array:
        return np.asarray(self.optimizer.recommend(100)[self.case.parameters].to_numpy(float))
