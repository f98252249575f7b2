"""Proposals that no model chooses: the user's own first designs, the initial design, and random search."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, compress, cycle, zip_longest
from typing import Any

import numpy as np
from scipy.stats import qmc

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.analysis.related import best_correlations
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import (
    UNPLACED,
    Design,
    Designs,
    coarse_tasks,
    completing_tasks,
    design_in,
    fine_tasks,
    with_upstream,
)
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import objective_values, undominated
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.interface import NUMERICAL_FAILURES
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import spread_out
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.space.conditions import UNIFORM_END, Conditions
from pesmoc_dist.search.proposal import Proposal

FEWEST_READINGS = 3  # of an output, before its model is of any use
# A coarse task or a related study covers the space, and the fine task only has to show how the two differ.
FEWEST_PAIRS, PARAMETERS_PER_PAIR = 4, 4
LEAST_CORRELATION, MOST_PAIRS = 0.8, 12  # or the fine task gets its whole initial design after all
COARSE_MULTIPLE, COARSE_BUDGET_SHARE = 2, 0.1
RELATED_DESIGNS = 2  # of a study's best; the others must test it away from its own front
MOST_SPREAD_CASES = 64
TRIED_SDS = 2.8
_INITIAL, _RANDOM, _SETTINGS = 100, 101, 105


def uncertain_deviations(conditions: Conditions, shares: Array) -> Array:
    """Of a design as drawn, from uniform draws for the uncertain inputs. They reach well into the tails."""
    reaches = [UNIFORM_END if each.scatter.uniform else TRIED_SDS for each in conditions.uncertain]
    return np.concatenate([np.zeros(len(conditions.scatter)), (2.0 * shares - 1.0) * reaches])


def _in_settings(
    designs: Iterable[dict[str, Any]], problem: Problem, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Each design in another setting: the cases in turn, and those that differ most come first."""
    space, conditions = problem.trial_space, problem.conditions
    if not conditions.inputs:
        yield from designs
        return
    order = rng.permutation(len(conditions.weights))
    apart = (
        order[spread_out(space.settings[order], min(len(order) - 1, MOST_SPREAD_CASES))]
        if len(order) > 1
        else order
    )
    cases = cycle(dict.fromkeys([*apart.tolist(), *order.tolist()]))
    spread = qmc.Halton(max(len(conditions.uncertain), 1), rng=rng)
    for design, case in zip(designs, cases, strict=False):
        shares = spread.random()[0, : len(conditions.uncertain)]
        yield space.trial(design, case, uncertain_deviations(conditions, shares))


def _best_designs(designs: Iterable[Design], problem: Problem) -> list[dict[str, Any]]:
    """A few along their front, by single results, whether their setting is known or not."""
    earlier = (Design(d.params, values_by={FINE: d.values | d.values_by.get(UNPLACED, {})}) for d in designs)
    sound = [
        d for d in earlier if d.within_limits(problem) and all(o.name in d.values for o in problem.objectives)
    ]
    values = objective_values(sound, problem)
    best = np.flatnonzero(undominated(values))
    return [problem.trial_space.drawn(sound[i].params) for i in best[spread_out(values[best], FEWEST_PAIRS)]]


def _related_fronts(related: Iterable[EncodedHistory]) -> list[dict[str, Any]]:
    """A few of the related studies' best designs, by this problem's objectives and limits."""
    fronts = [_best_designs(compress(study.designs, study.inside), study.problem) for study in related]
    return [design for designs in zip_longest(*fronts) for design in designs if design][:RELATED_DESIGNS]


def start_trials(problem: Problem) -> list[dict[str, Any]]:
    """The designs under `start`, in the case that weighs most. The search decides which others they need."""
    return [
        problem.trial_space.trial(design, int(problem.conditions.weights.argmax()))
        for design in problem.start
    ]


def initial_size(history: History, left: BudgetLeft) -> int:
    """2 (d + 1) designs, but no more than half of what the budget pays for."""
    problem = history.problem
    size, budget = 2 * (len(problem.trial_space.names) + 1), problem.budget
    steps = completing_tasks(problem)
    if budget.evaluations is not None:
        size = min(size, budget.evaluations // (2 * len(steps)))
    if budget.cost is not None:
        size = min(size, int(budget.cost / (2 * sum(left.costs[step] for step in steps) or 1.0)))
    return max(size, FEWEST_READINGS)


def _pairs(history: History, left: BudgetLeft) -> int:
    dim = len(history.problem.space.names)
    return min(initial_size(history, left), FEWEST_PAIRS + dim // PARAMETERS_PER_PAIR)


def _disagrees(coarse: str, designs: Designs, problem: Problem) -> bool:
    """Whether the first designs that have both show that a coarse task hardly follows the finer one."""
    finer, correlations = problem.tasks[coarse].approximates or coarse, []
    both = [d for d in designs.values() if not d.lacks(coarse, problem) and not d.lacks(finer, problem)]
    for name in problem.tasks[coarse].outputs if len(both) >= FEWEST_PAIRS else ():
        pairs = [[d.values_from(task, problem)[name] for d in both[:MOST_PAIRS]] for task in (coarse, finer)]
        if np.ptp(pairs, axis=1).all():
            correlations.append(abs(np.corrcoef(np.array(pairs)).flat[1]))
    return bool(correlations) and bool(np.mean(correlations) < LEAST_CORRELATION)


def initial_sizes(history: History, designs: Designs, left: BudgetLeft, coarse: list[str]) -> dict[str, int]:
    """For each of the `coarse` tasks and then each fine one, the size of its initial design."""
    problem, size = history.problem, initial_size(history, left)
    dim, budget = len(problem.space.names), problem.budget
    pairs = _pairs(history, left)
    if sum(UNPLACED in design.readings for design in designs.values()) >= 2 * (dim + 1):
        size = min(size, pairs + 2 * len(problem.conditions.inputs))  # only the settings are new
    promising = [task for task in coarse if not _disagrees(task, designs, problem)]
    approximated = {problem.tasks[task].approximates for task in promising}
    sizes = {task: pairs if task in approximated else size for task in (*coarse, *fine_tasks(problem))}
    for task in set(promising) - approximated:
        cost = sum(left.costs[step] for step in with_upstream([task], problem)) or 1.0
        affordable = COARSE_BUDGET_SHARE * min(
            (budget.cost or math.inf) / cost, budget.evaluations or math.inf
        )
        sizes[task] = max(size, int(min(COARSE_MULTIPLE * 2 * (dim + 1), affordable)))
    return sizes


class InitialDesign:
    """Those of one run."""

    def __init__(self, problem: Problem, analysis: Analysis, *, uses_models: bool) -> None:
        self.problem, self._analysis, self._uses_models = problem, analysis, uses_models
        self._coarse = coarse_tasks(problem) if uses_models else []
        self._start = start_trials(problem)
        self._sequence: list[dict[str, Any]] = []

    def _can_begin(self, tasks: Iterable[str], left: BudgetLeft) -> bool:
        """Whether the budget pays for one of these on a new design."""
        return any(left.affords(with_upstream([task], self.problem)) for task in tasks)

    def propose(self, history: History, designs: Designs, left: BudgetLeft) -> Proposal | None:
        """None once the models have enough to go on, or if no design is left."""
        if proposal := self._first_open(self._start, fine_tasks(self.problem), designs, left, "start"):
            return proposal
        sizes = initial_sizes(history, designs, left, self._coarse)
        short = [task for task, size in sizes.items() if self._short_of_data(task, designs, size)]
        related = self._analysis.encoder.related(history) if self._uses_models else {}
        if related:
            pairs = _pairs(history, left)
            short = [
                t for t in short if self._short_of_data(t, designs, pairs) or not self._follows(t, history)
            ]
        if not short:
            return None
        begun = (e.params for e in history if e.move == "initial")
        earlier = _best_designs((d for d in designs.values() if UNPLACED in d.values_by), self.problem)
        spread = chain(earlier, _related_fronts(related.values()), self._spread())
        rng = np.random.default_rng([self.problem.seed, _SETTINGS])
        candidates = _in_settings(spread, self.problem, rng) if self._can_begin(short, left) else begun
        return self._first_open(candidates, short, designs, left, "initial")

    def random(self, history: History, designs: Designs, left: BudgetLeft) -> Proposal | None:
        """Every fine task on one uniformly drawn design after another."""
        tasks = fine_tasks(self.problem)
        begun = [e.params for e in history if e.move == "random"] if len(self.problem.tasks) > 1 else []
        new = self._uniform(history.next_id, len(designs)) if self._can_begin(tasks, left) else ()
        rng = np.random.default_rng([self.problem.seed, _SETTINGS, history.next_id])
        placed = [params for params in begun if self.problem.trial_space.is_placed(params)]
        # A task that runs once for a design leaves the setting of the others open.
        settled = set(map(history.drawn_key, placed))
        unplaced = (params for params in begun if history.drawn_key(params) not in settled)
        meshed = (d.params for d in designs.values() if d.unused_step and self.problem.shared_tasks)
        cases = range(len(self.problem.conditions.cases))  # all that is left in a small space
        rest = (self.problem.trial_space.trial(d.params, case) for d in designs.values() for case in cases)
        candidates = chain(placed, _in_settings(chain(unplaced, meshed, new), self.problem, rng), rest)
        return self._first_open(candidates, tasks, designs, left, "random")

    def _follows(self, task: str, history: History) -> bool:
        """Whether the task's results so far follow what the related studies predict."""
        try:
            best = best_correlations(self._analysis, history)
        except NUMERICAL_FAILURES:
            self._analysis.ensemble.count(Counter(proposal=1))
            return False
        return bool(
            np.mean([best.get(name, 0.0) for name in self.problem.tasks[task].outputs]) >= LEAST_CORRELATION
        )

    def _short_of_data(self, task: str, designs: Designs, size: int) -> bool:
        problem, shared = self.problem, task in self.problem.shared_tasks
        own = [d for d in designs.values() if problem.trial_space.is_placed(d.params) != shared]
        known = [design.values_from(task, problem) for design in own]
        readings = min(sum(name in each for each in known) for name in problem.tasks[task].outputs)
        tried = sum(
            self._is_tried(design, task) for design in designs.values() if not shared or design in own
        )
        return readings + tried < size or (readings < FEWEST_READINGS and task not in self._coarse)

    def _is_tried(self, design: Design, task: str) -> bool:
        """Whether the task or one before it is running there, or has failed."""
        if not (design.running or design.failed):
            return False
        return any(
            step in design.running or step in design.failed for step in (task, *self.problem.upstream(task))
        )

    def _first_open(
        self,
        candidates: Iterable[dict[str, Any]],
        tasks: list[str],
        designs: Designs,
        left: BudgetLeft,
        move: str,
    ) -> Proposal | None:
        for params in candidates:
            design, placed = (
                design_in(designs, params, self.problem),
                self.problem.trial_space.is_placed(params),
            )
            for task in (task for task in tasks if placed or task in self.problem.shared_tasks):
                proposal = Proposal.towards(task, design, self.problem, move)
                affordable = proposal and left.affords(design.steps([task], self.problem))
                if affordable and self.problem.space.contains(params):
                    return proposal
        return None

    def _spread(self) -> Iterator[dict[str, Any]]:
        """A space-filling sequence that depends on the seed alone."""
        space, given, size = self.problem.space, 0, 128
        while True:
            if len(self._sequence) == given:
                points = space.sample(size, np.random.default_rng([self.problem.seed, _INITIAL]))
                seen = {tuple(params.values()) for params in self._sequence}
                self._sequence += [p for p in map(space.decode, points) if tuple(p.values()) not in seen]
                if len(self._sequence) == given and len(points) < size:
                    return
            yield from self._sequence[given:]
            given, size = len(self._sequence), 2 * max(size, len(self._sequence))

    def _uniform(self, step: int, taken: int) -> Iterator[dict[str, Any]]:
        space, rng = self.problem.space, np.random.default_rng([self.problem.seed, _RANDOM, step])
        for size in (1, 16, taken + 1):
            yield from map(space.decode, rng.permutation(space.sample(size, rng)))
