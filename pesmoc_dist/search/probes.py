"""Which of a design's trials to run: its task, its case and its uncertain inputs, or a neighbour as built."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr, ndtr

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.history.designs import design_in, fine_tasks
from pesmoc_dist.history.drawn import DrawnDesign
from pesmoc_dist.model.conditions import Limit
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.numerics import Array
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.initial import uncertain_deviations
from pesmoc_dist.search.policy import CONFIRM_FROM
from pesmoc_dist.search.proposal import Proposal

MOST_CASES = 32  # that are weighed, besides those that are the worst at the latest designs
RISKIEST = 6  # cases of a limit, whose typical bad part is weighed
RANDOM_PROBES = 16
LEAST_GAIN = 1e-9
TIED_GAIN, TIED_SHARE = 1e-3, 0.95  # gains that differ by no more count as the same


class Probe(NamedTuple):
    params: dict[str, Any]
    risk: float  # the chance that a limit breaks there
    failure: float  # and that the trial fails, where that would rule the design out
    as_drawn: bool


def _risks(limits: list[Limit]) -> list[tuple[float, int, Array]]:
    """The chance, the case and the deviations of each way to break a limit; the likeliest first."""
    found = [
        (lead, int(case), deviations)
        for limit in limits
        for case, lead, deviations in zip(limit.cases[0], limit.leads[0], limit.deviations[0], strict=True)
        if case >= 0 and lead < math.inf
    ]
    return [(float(ndtr(-lead)), case, each) for lead, case, each in sorted(found, key=itemgetter(0))]


def _probes(
    context: ProposalContext, ensemble: RobustEnsemble, design: DrawnDesign, point: Array
) -> Iterator[Probe]:
    """The riskiest come first."""
    space, rng, conditions = context.problem.trial_space, context.rng, context.problem.conditions
    risks, failures = _risks(ensemble.limits(point)), ensemble.failure_risks(point)
    uncertain = np.array([name not in conditions.scatter for name in conditions.deviating], bool)

    def probe(case: int, deviations: Array, risk: float) -> Probe:
        params = space.trial(design.params, case, deviations)
        if deviations[~uncertain].any():  # within the bounds, and on the grid
            params |= space.space.decode(space.space.snap(space.space.encode(params)[None])[0])
        inside = {u.name: float(np.clip(params[u.name], u.low, u.high)) for u in conditions.uncertain}
        as_drawn = space.drawn(params) == design.params
        return Probe(params | inside, risk, failures[case] * as_drawn, as_drawn)

    riskiest: dict[int, float] = {}
    for place, (risk, case, deviations) in enumerate(risks):
        riskiest.setdefault(case, risk)
        if place < RISKIEST and deviations.any():
            yield probe(case, deviations * uncertain, risk)
            yield probe(case, deviations, risk)
    if (parts := parts_of(conditions)) and len(failing := ensemble.data.failing_cases):
        chances = ensemble.failure_risks_at(point, parts.stencil)
        case, part = divmod(int(chances.argmax()), len(parts.stencil))
        yield probe(failing[case], parts.stencil[part], 0.0)._replace(failure=chances.max())
    shuffled = rng.permutation(len(conditions.weights)).tolist()
    cases = list(dict.fromkeys([*riskiest, *shuffled]))[:MOST_CASES]
    cases = list(dict.fromkeys([*cases, *ensemble.rival_cases().tolist(), int(failures.argmax())]))
    for case in cases:
        yield probe(case, np.zeros(len(uncertain)), riskiest.get(case, 0.0) * (not conditions.deviating))
    for shares in rng.random((RANDOM_PROBES if conditions.uncertain else 0, len(conditions.uncertain))):
        yield probe(int(rng.choice(cases)), uncertain_deviations(conditions, shares), 0.0)


def _log_prices(context: ProposalContext, probes: list[Probe], tasks: list[str]) -> Array:
    """(tasks, probes); infinite for a trial that cannot start, or that would repeat an exact one."""
    problem, found = context.problem, np.full((len(tasks), len(probes)), math.inf)
    for i, probe in enumerate(probes):
        if probe.as_drawn or problem.space.contains(probe.params):
            design = design_in(context.encoded.by_key, probe.params, problem)
            for t, task in enumerate(tasks):
                again = problem.tasks[task].seed is not None
                if design.next_step(task, problem, again=again):
                    found[t, i] = context.prices.log_price(design.steps([task], problem, again=again))
    return found


def best_probe(
    context: ProposalContext, design: DrawnDesign, about: Array, weights: Array, *, by_gain: bool
) -> Proposal | None:
    """The trial that tells most for its price of the designs `about`, which begin with this one.

    Without `by_gain` it is the fine one that is likeliest to break the design. None if it has no trial left.
    """
    problem, encoded, ensemble = context.problem, context.encoded, context.ensemble
    assert isinstance(ensemble, RobustEnsemble)
    probes = list(_probes(context, ensemble, design, about[0]))
    ending = (context.budget.progress or 0.0) >= CONFIRM_FROM
    tasks = encoded.tasks if by_gain and not ending else fine_tasks(problem)
    failures = np.outer(np.isin(tasks, fine_tasks(problem)), [probe.failure for probe in probes])
    values = failures + np.array([probe.risk for probe in probes])
    metrics = {}
    if by_gain:
        points = np.array([problem.trial_space.encode(probe.params) for probe in probes])
        measures = encoded.task_measurements[[encoded.tasks.index(task) for task in tasks]]
        values = measures @ np.nan_to_num(ensemble.gains(about, weights, points))
        values += entr(failures) + entr(1.0 - failures)
        metrics = {f"gain/{task}": float(row.max()) for task, row in zip(tasks, values, strict=True)}
    scores = np.log(np.maximum(values, LEAST_GAIN)) - _log_prices(context, probes, tasks)
    # Once a design is sure to hold, only the tasks that it lacks keep it off the front.
    wanted = np.isin(tasks, design.unmeasured(problem))[:, None] & np.array([p.as_drawn for p in probes])
    sure = ensemble.forecast(about[:1]).p_feasible[0] >= problem.method.confidence
    if (sure or ending and not design.settings) and np.isfinite(scores[wanted]).any():
        scores[~wanted] = -math.inf
    if scores.max() == -math.inf:
        return None
    t = int(scores.max(1).argmax())
    rough = scores[t] + np.log1p(TIED_GAIN / np.maximum(values[t], LEAST_GAIN))
    i = int((rough >= rough.max() + math.log(TIED_SHARE)).argmax())  # the riskiest also checks the models
    chosen = design_in(encoded.by_key, probes[i].params, problem)
    move = "confirm" if probes[i].as_drawn and tasks[t] in fine_tasks(problem) else "learn"
    return Proposal.towards(
        tasks[t], chosen, problem, move, metrics, again=problem.tasks[tasks[t]].seed is not None
    )
