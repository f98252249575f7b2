"""The whole explanation, and what it declines to say."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.analysis.checks import Check, grade, leave_one_out
from pesmoc_dist.analysis.explain.costs import Cost, limit_costs
from pesmoc_dist.analysis.explain.drawn import INDICES, Drawn, drawn_estimates
from pesmoc_dist.analysis.explain.effort import BRIEF, FULL, index_effort
from pesmoc_dist.analysis.explain.experiment import REACH, Experiment, Tie, experiments
from pesmoc_dist.analysis.explain.indices import Estimates, allowing_for, interval
from pesmoc_dist.analysis.explain.traits import INDIFFERENT, RULED, UNCLEAR, Influence, Trait, traits
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import Front
from pesmoc_dist.problem import Problem

SPACE, FRONT = "space", "front"
CENTRES, PAIRS_PER_CENTRE = 8, 16
SPARE_RESULTS = 5  # beyond one for each input
BEYOND_CHANCE = 3.0  # standard errors of a rank correlation
MOST_DOUBT, MOST_EXTREME, MOST_UNDEFINED = 0.5, 0.5, 0.05
SLIGHT_MISFIT, NOTABLE_MISFIT, MOST_MISFIT = 0.05, 0.25, 1.0
CAUGHT = 2.5  # times the misfit of the second best sample
REACHED = 0.001  # the share of trials that must break a limit
LITTLE, MUCH = 0.02, 0.3  # of an even share among the parameters
GRAIN = 200  # steps from 0 to 1, to which an interval is rounded outwards

MORE = "Add evaluations."
CONSTANT = "It does not vary."
MISSES = f"The model misses left-out results by over half of the output's sd. {MORE}"
LONG_TAIL = (
    "Most of the variance comes from the most extreme 1% of the designs, so the indices tell of those."
)
TOO_LARGE = "It was left out to save time, since the problem is large."


class Index(NamedTuple):
    """Shares of an output's variance, each with its 95% interval."""

    total: float
    low: float
    high: float
    first: float
    first_low: float
    first_high: float


@dataclass
class Region:
    """The whole space, or the front's surroundings. All but `ties` and `held` are by output."""

    indices: dict[str, dict[str, Index]] = field(default_factory=dict)
    sd: dict[str, float] = field(default_factory=dict)
    declined: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)
    reached: set[str] = field(default_factory=set)  # the limits that some of its trials break
    ties: dict[str, Tie] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)  # the inputs that have only one value in it

    @property
    def unjudged(self) -> set[str]:
        return {name for name, why in self.declined.items() if why != CONSTANT}


@dataclass(frozen=True)
class Explanation:
    problem: Problem
    regions: dict[str, Region]
    front: Front
    predicted: bool  # whether its designs are the models' or the simulated ones
    traits: dict[str, Trait]
    costs: list[Cost]
    doubtful: list[str]  # the limits whose models cannot be relied on

    @property
    def designs(self) -> int:
        return len(self.front.x)

    def to_dict(self) -> dict[str, Any]:
        """What `pesmoc explain --json` prints."""
        regions = self.regions.items()

        def by_output(kind: str) -> dict[str, Any]:
            found = {
                name: {key: getattr(each, kind)[name] for key, each in regions if name in getattr(each, kind)}
                for name in self.problem.output_names
            }
            return {name: own for name, own in found.items() if own}

        indices = {
            key: {
                output: {name: i._asdict() for name, i in own.items()} for output, own in each.indices.items()
            }
            for key, each in regions
        }
        ties = {
            key: {name: {"others": list(tie.others), "locked": tie.locked} for name, tie in each.ties.items()}
            for key, each in regions
        }
        costs = [
            cost._asdict()
            | {"binds": None if cost.unknown else cost.binds, "gains": [g._asdict() for g in cost.gains]}
            for cost in self.costs
        ]
        return indices | {
            **{kind: by_output(kind) for kind in ("sd", "declined", "cautions")},
            "ties": ties,
            "held": {key: each.held for key, each in regions},
            "designs": {"count": self.designs, "predicted": self.predicted, "doubtful": self.doubtful},
            "parameters": {
                name: trait._asdict() | {"along": dict(trait.along)} for name, trait in self.traits.items()
            },
            "limits": costs,
        }


def _fault(check: Check, inputs: int) -> str | None:
    found, least = grade(check.table), inputs + SPARE_RESULTS
    if found.count < least:
        return f"It has {found.count} of the {least} results that its inputs need at least. {MORE}"
    if found.verdict == "poor":
        return (
            f"Its model is poor: left-out results have a rank correlation of {found.rank_correlation:.2f} "
            f"with their predictions, and {found.coverage:.0%} lie within their 95% intervals. Add "
            "evaluations, put a parameter that spans decades on a log scale, or look for noise and jumps in "
            "the simulation."
        )
    # The length scales have seen the left-out results, so each input takes a degree of freedom.
    if found.rank_correlation < math.tanh(BEYOND_CHANCE / math.sqrt(found.count - inputs - 3)):
        return (
            f"Its model may fit by chance: {found.count} left-out results have a rank correlation of only "
            f"{found.rank_correlation:.2f} with their predictions. {MORE}"
        )
    return CONSTANT if found.verdict == "constant" else None


def unreliable(ensemble: Ensemble) -> dict[str, str]:
    """The outputs whose models fail their checks, with the reasons. A formula may have a constant part."""
    problem = ensemble.encoded.problem
    inputs = len(problem.trial_space.names)
    faults = {name: _fault(check, inputs) for name, check in leave_one_out(ensemble).items()}
    found = {name: fault for name, fault in faults.items() if fault}
    for output in (each for each in problem.outputs if each.formula):
        if part := next((name for name in output.parts if faults[name] not in (None, CONSTANT)), None):
            found[output.name] = f"It rests on {part}. {faults[part]}"
    return found


def _share(draws: Array, misfit: float, most: float = 1.0) -> tuple[float, float, float]:
    known = draws[np.isfinite(draws)].clip(-1.0, 2.0)
    middle, low, high = np.clip(interval(known) if len(known) > 2 else (0.5, 0.0, 1.0), 0.0, 1.0).tolist()
    middle = min(middle, most)
    below, above = allowing_for(misfit, middle)
    low, high = (round(GRAIN * each, 6) for each in (min(low, below), max(high, above)))
    return round(middle, 4), math.floor(low) / GRAIN, math.ceil(high) / GRAIN


def _objection(found: Estimates, misfit: float) -> str | None:
    if (undefined := np.median(found.undefined)) > MOST_UNDEFINED:
        return f"It is undefined for {undefined:.0%} of the designs. Rule those out with require."
    if not np.median(found.sd) > 0:
        return CONSTANT
    if not (doubt := np.median(np.nan_to_num(found.doubt, nan=1.0))) <= MOST_DOUBT:
        return f"Its model's doubt makes up {min(doubt, 1):.0%} of its variance. {MORE}"
    if misfit > MOST_MISFIT:
        return (
            "Its model ranks the designs, but misses their values by more than those vary. Add evaluations, "
            "or narrow the bounds to leave out extreme designs."
        )
    return None


def _reservations(found: Estimates, misfit: float) -> tuple[str, float]:
    """Any caution, and the misfit to allow for. A long tail may hide as much as its end shows."""
    cautions = [MISSES] * (misfit > NOTABLE_MISFIT)
    if np.nanmedian(found.extreme) > MOST_EXTREME:
        return " ".join([LONG_TAIL, *cautions]), max(misfit, float(np.nanmedian(found.largest)))
    return " ".join(cautions), misfit


def _take(region: Region, name: str, trials: Experiment, drawn: Sequence[Drawn]) -> None:
    """A sample whose chain is caught in a poor mode would spoil the others' answer, and is left out."""
    misfits = np.nan_to_num([each.misfit for each in drawn], nan=1e100, posinf=1e100)
    kept = np.flatnonzero(misfits <= max(CAUGHT * np.sort(misfits)[1], SLIGHT_MISFIT))
    found = Estimates(*map(np.concatenate, zip(*(drawn[i].estimates for i in kept.tolist()), strict=True)))
    misfit = float(np.median(misfits[kept]))
    if found.broken.mean() > REACHED:
        region.reached.add(name)
    # Near the front, an error that is the same all around a design does no harm.
    if objection := _objection(found, misfit if trials.centres is None else 0.0):
        region.declined[name] = objection
        return
    caution, misfit = _reservations(found, misfit)
    region.cautions |= {name: caution} if caution else {}
    region.sd[name], region.indices[name] = float(np.median(found.sd)), {}
    for each, totals, firsts in zip(trials.redrawn, found.total.T, found.first.T, strict=True):
        total, tie = _share(totals, misfit), region.ties.get(each)
        first = _share(firsts, misfit, 1.0 if tie and not tie.locked else total[0])
        region.indices[name][each] = Index(*total, *first)


def _regions(ensemble: Ensemble, front: Front, faults: Mapping[str, str], brief: bool) -> dict[str, Region]:
    problem, space = ensemble.encoded.problem, ensemble.data.trial_space
    names = {o: each.name for o, each in enumerate(problem.outputs) if each.objective or each.constraint}
    plan = index_effort(ensemble.data, [o for o in names if names[o] not in faults], BRIEF if brief else FULL)
    declined = {name: faults.get(name, TOO_LARGE) for o, name in names.items() if o not in plan.outputs}
    centres: dict[str, Array | None] = {SPACE: None}
    if len(front.x):
        blocks = min(CENTRES, plan.size // PAIRS_PER_CENTRE)
        centres[FRONT] = np.resize(front.thinned(blocks).x, (blocks, problem.space.dim))
    regions = {key: Region(declined=dict(declined) if key in centres else {}) for key in (SPACE, FRONT)}
    for key in centres if plan.outputs else ():
        region, rng = regions[key], np.random.default_rng([problem.seed, INDICES])
        trials, region.ties = experiments(space, centres[key], plan.experiments, plan.size, rng)
        region.held = [p.name for p in space.parameters if p.width and p.name not in trials[0].redrawn]
        arguments = len(ensemble.memories), trials, plan.outputs, plan.draws, ensemble.as_read
        answers = [each for own in ensemble.samples.call(drawn_estimates, *arguments) for each in own]
        for o, drawn in zip(plan.outputs, zip(*answers, strict=True), strict=True):
            _take(region, names[o], trials[0], drawn)
    return regions


def _influence(problem: Problem, regions: Mapping[str, Region], name: str) -> Influence:
    """By its part in the objectives, and in the limits that the front comes near."""
    near, parameters = regions[FRONT], problem.space.names
    deciding = {o.name for o in problem.objectives} | near.reached | near.unjudged
    # One that rests at its best value does little near the front, so only the whole space can clear it.
    unjudged = near.unjudged | (regions[SPACE].unjudged & deciding)
    shares = np.zeros(3)  # its greatest total, low and high, as multiples of an even share
    for own in (own for region in regions.values() for key, own in region.indices.items() if key in deciding):
        if name in own and (whole := sum(own[each].total for each in parameters if each in own)):
            shares = np.maximum(shares, np.array(own[name][:3]) * len(parameters) / whole)
    # A uniform draw within REACH has the sd REACH / √3.
    local = [(near.indices.get(o.name, {}).get(name), near.sd.get(o.name, 0.0)) for o in problem.objectives]
    slopes = np.array([sd * np.sqrt(3 * index.total) / REACH if index else 0.0 for index, sd in local])
    if shares[1] > 0 or name in near.held:
        return Influence(None, slopes)
    if shares[0] > LITTLE or shares[2] > MUCH * max(1, len(parameters) / 10) or unjudged:
        return Influence(UNCLEAR, slopes)
    return Influence(RULED if name in near.ties else INDIFFERENT, slopes)


def explain(
    ensemble: Ensemble, front: Front, predicted: bool, faults: Mapping[str, str], *, brief: bool
) -> Explanation:
    """`faults` are from `unreliable`. A `brief` one has wider intervals, and no costs."""
    problem = ensemble.encoded.problem
    regions = _regions(ensemble, front, faults, brief)
    influences = {name: _influence(problem, regions, name) for name in problem.space.names}
    poor = {name: fault for name, fault in faults.items() if fault != CONSTANT}
    return Explanation(
        problem,
        regions,
        front,
        predicted,
        traits(problem, front, influences) if len(front.x) else {},
        [] if brief else limit_costs(ensemble, front, poor),
        [o.name for o in problem.outputs if o.constraint and o.name in poor],
    )
