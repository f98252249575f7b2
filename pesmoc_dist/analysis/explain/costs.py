"""What each limit costs: how much better the objectives could be if it were looser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.analysis.explain.effort import search_effort
from pesmoc_dist.analysis.explain.indices import interval
from pesmoc_dist.analysis.explain.loosening import Looser, Outcome, Plan, outcomes
from pesmoc_dist.model.conditions import Cases
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import Front, spread_out
from pesmoc_dist.problem.records import MEAN

LOOSER = 0.05
NOISE = 2e-4  # of the searches, as a share of an objective's spread
SEEDS = 24  # of the front's designs, and of the simulated ones
OUTSIDE = 0.02  # of a parameter's range, beyond the values that were simulated
FEWEST_DRAWS = 3
PERCENT, SPREAD = "5% of the limit", "5% of the output's sd"
WHOLE, DROPPED = "the next whole number", "dropped"


class Gain(NamedTuple):
    """Of one objective at one place of the front, in the user's units."""

    objective: str
    gain: float
    low: float
    high: float
    value: float  # under the limit as it is
    at: dict[str, float]  # the other objectives, which get no worse; empty at the objective's best end
    extrapolated: bool


class Cost(NamedTuple):
    """Of one end of a limit."""

    output: str
    end: str  # min or max
    limit: float
    loosened: float | None  # None if it is dropped
    rule: str
    gains: list[Gain]  # at the places where it may cost something
    unknown: str = ""  # why there is no answer
    reached: bool = False  # whether the front comes up against it, which it may do at no cost

    @property
    def binds(self) -> bool:
        return any(each.gain > 0 for each in self.gains)


def _readings(ensemble: Ensemble, o: int) -> Array:
    values = ensemble.encoded.values[:, o]
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _step(ensemble: Ensemble, o: int, limit: float) -> tuple[float, str]:
    data, output, values = ensemble.data, ensemble.data.wanted[o], _readings(ensemble, o)
    if o in data.positions and data.outputs[data.positions.index(o)].flag:
        return np.inf, DROPPED
    scale = np.abs(values).max() or 1.0  # squares must stay finite
    size, rule = (abs(limit), PERCENT) if limit else (float(scale * (values / scale).std()), SPREAD)
    step = LOOSER * size
    whole = output.formula.term.integer if output.formula else (values % 1 == 0).all() and np.ptp(values) > 0
    averaged = output.limit_over == MEAN or not ensemble.as_read[data.measured_for(o)].all()
    return (1.0, WHOLE) if whole and not averaged and limit % 1 == 0 and step < 1 else (step, rule)


def _ends(ensemble: Ensemble) -> list[tuple[Cost, Looser]]:
    found = []
    for o, output in enumerate(ensemble.data.wanted):
        for end, (limit, side) in enumerate([(output.low, -1), (output.high, 1)]):
            if np.isfinite(limit):
                step, rule = _step(ensemble, o, limit)
                loosened = None if rule == DROPPED else float(f"{output.sign * (limit + side * step):.12g}")
                kind = "max" if side * output.sign > 0 else "min"
                cost = Cost(output.name, kind, output.sign * limit + 0.0, loosened, rule, [])
                found.append((cost, Looser(o, end, ensemble.data.limits[o, end] + side * step)))
    return found


def _plan(ensemble: Ensemble, front: Front, loosers: list[Looser]) -> Plan:
    data, k = ensemble.data, ensemble.data.objectives
    seeds = front.thinned(SEEDS).x
    nominal = [Cases(np.zeros(1, int), np.ones(1))] * len(data.wanted)
    cases = ensemble.cases_near(seeds) if isinstance(ensemble, RobustEnsemble) else nominal
    effort = search_effort(data, cases)
    # At another objective's best end, there is nothing left to choose.
    inner = np.setdiff1d(spread_out(front.values, k + effort.places), front.values.argmin(0))[: effort.places]
    references = np.array([np.inf if o.reference is None else o.reference for o in data.wanted[:k]])
    return Plan(
        np.vstack([seeds, data.designs[:SEEDS]]),
        front.x[inner],
        np.where((front.values <= references).all(), references, np.inf),
        loosers,
        cases,
        ensemble.as_read,
        effort.draws,
        effort.generations,
        effort.limits,
    )


def _extrapolated(ensemble: Ensemble, looser: Looser, designs: Array) -> bool:
    """Whether no simulated design breaks this limit, or most of these lie beyond all the simulated ones."""
    encoded, side = ensemble.encoded, 2 * looser.end - 1
    simulated = ~np.isnan(encoded.values[:, ensemble.data.positions]).all(1)
    x, values = encoded.x[simulated], encoded.values[simulated, looser.output]
    beyond = (side * (values - encoded.limits[looser.output, looser.end]) > 0).any()
    outside = ((designs < x.min(0) - OUTSIDE) | (designs > x.max(0) + OUTSIDE)).any(1)
    return bool(outside.mean() > 0.5 or not beyond)


def _gains(ensemble: Ensemble, plan: Plan, found: Outcome, row: int, noise: Array) -> list[Gain] | None:
    """`found` has a first axis for the draws. None if too few of them have an answer."""
    objectives, gains, answered = ensemble.encoded.problem.objectives, [], False
    for column, (k, place) in enumerate(plan.aims):
        drawn = found.before[:, column] - found.after[:, row, column]
        known = np.isfinite(drawn)
        if known.sum() < max(FEWEST_DRAWS, len(drawn) / 2):
            if np.isfinite(found.before[:, column]).sum() > known.sum():
                return None
            continue
        answered, drawn = True, np.where(drawn > noise[k], drawn, 0.0)[known]
        if drawn.any():
            gain, low, high = interval(drawn)
            held = zip(objectives, np.median(found.ceilings[:, column], axis=0).tolist(), strict=True)
            at = {o.name: o.sign * value for o, value in held if place is not None and o is not objectives[k]}
            value = objectives[k].sign * float(np.median(found.before[known, column]))
            far = _extrapolated(ensemble, plan.loosers[row], found.designs[known, row, column])
            gains.append(
                Gain(objectives[k].name, gain, max(low - noise[k], 0.0), high + noise[k], value, at, far)
            )
    return gains if answered else None


def limit_costs(ensemble: Ensemble, front: Front, poor: Mapping[str, str]) -> list[Cost]:
    """`poor` are the outputs whose models cannot be relied on."""
    ends, objectives = _ends(ensemble), ensemble.encoded.problem.objectives
    why = next((f"the model of {o.name} cannot be relied on" for o in objectives if o.name in poor), "")
    if (why := why if len(front.x) else "there is no feasible design yet") or not ends:
        return [cost._replace(unknown=why) for cost, _ in ends]
    # A flag keeps only the end that one of its values breaks.
    sought = [looser for _, looser in ends if np.isfinite(ensemble.data.limits[looser.output, looser.end])]
    plan = _plan(ensemble, front, sought)
    drawn = [each for own in ensemble.samples.call(outcomes, len(ensemble.memories), plan) for each in own]
    found = Outcome(*map(np.array, zip(*drawn, strict=True)))
    spreads = [np.ptp(np.quantile(_readings(ensemble, k), [0.25, 0.75])) for k in range(len(objectives))]
    noise = NOISE * np.where((extents := np.ptp(front.values, axis=0)) > 0, extents, spreads)

    def priced(cost: Cost, looser: Looser) -> Cost:
        if cost.output in poor:
            return cost._replace(unknown="its model cannot be relied on")
        if cost.loosened == cost.limit:
            return cost._replace(unknown="its results are all the same, and give no scale")
        if looser not in sought:
            return cost
        if (gains := _gains(ensemble, plan, found, row := sought.index(looser), noise)) is None:
            return cost._replace(unknown="the search for a better design gave no answer in its time")
        return cost._replace(gains=gains, reached=bool(found.pressed[:, row].mean(0).max() > 0.5))

    return [priced(*each) for each in ends]
