"""The search for the best-scoring design: where it starts, and how long it goes on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.inputs import AcquisitionSpec
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.moves import mutate
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.many_running import MANY_RUNNING, runners_up, with_fewer_conditioned
from pesmoc_dist.search.maximise import climb, maximise


class Effort(NamedTuple):
    rounds: int  # of mutations
    starts: int = 0  # points that then climb by the score's slope
    steps: int = 0  # that each takes at most


# Only a confirmed design must be placed exactly, and a batch reuses its first search.
CONFIRM, LEARN, LATER = Effort(6), Effort(3), Effort(2)
MANY_INPUTS = 5  # from which mutations alone fall short of the top
WIDE_CONFIRM, WIDE_LEARN, WIDE_LATER = Effort(12, 4, 12), Effort(3, 2, 6), Effort(2, 2, 8)
MOST_PROBES = 1200  # of the slope in one search, which bounds its time with very many inputs
HURRIED = Effort(1)  # while many trials are running

SEED_DESIGNS = 10  # the best evaluated designs, near which the samples look
RANDOM_SEEDS = 8  # in their place, if there is nothing to start from
LATER_CHILDREN, HURRIED_CHILDREN = 32, 160  # of the seeds, for a later trial of a batch
SPARE_DESIGNS = 64  # drawn beyond the number evaluated, when every candidate has been tried before
FEWEST_SCORING_SAMPLES = 3

LONG_SHOT_CHANCE = 0.1  # that a constraint holds where its model says that it does not
LONG_SHOT_EVERY = 4  # trials
LONG_SHOTS_UNTIL = 0.9  # of the budget; later, a new region could not be used


def _long_shot_chance(context: ProposalContext) -> float:
    """Long shots look for a second feasible region, while the designs are fewer than the cube's corners.

    With denser data the models can be believed, and long shots only waste trials.
    """
    sparse = len(context.encoded.designs) < 2 ** len(context.problem.space.names)
    in_time = (context.budget.progress or 0.0) < LONG_SHOTS_UNTIL
    due = context.step % LONG_SHOT_EVERY == 0 and len(context.estimates.evaluated) > 0
    return LONG_SHOT_CHANCE if sparse and in_time and due else 0.0


def _scoring_samples(context: ProposalContext, *, hurried: bool) -> frozenset[int]:
    """Later trials of a batch are scored by ever fewer samples, in rotation. That is cheap, and varies it."""
    samples, earlier = context.problem.method.samples, context.shortlist.searches
    count = max(FEWEST_SCORING_SAMPLES, 0 if hurried else 2 * samples // (earlier + 2))
    return frozenset((FEWEST_SCORING_SAMPLES * earlier + i) % samples for i in range(count))


def _effort(context: ProposalContext, *, learning: bool, later: bool) -> Effort:
    inputs = int(context.problem.space.continuous.sum())
    if inputs < MANY_INPUTS:
        return LATER if later else LEARN if learning else CONFIRM
    effort = WIDE_LATER if later else WIDE_LEARN if learning else WIDE_CONFIRM
    return effort._replace(starts=min(effort.starts, max(MOST_PROBES // (inputs * effort.steps), 1)))


def _prepare(context: ProposalContext, spec: AcquisitionSpec, *, later: bool, hurried: bool) -> list[Array]:
    """Get the samples ready to score, and return the first candidates."""
    space, ensemble, shortlist, rng = context.problem.space, context.ensemble, context.shortlist, context.rng
    predicted = context.estimates.predicted.x
    seeds = np.concatenate([predicted, ensemble.data.designs[:SEED_DESIGNS], shortlist.latest])
    seeds = seeds if len(seeds) else space.sample(RANDOM_SEEDS, rng)
    if (later or hurried) and spec.scoring_samples is None:
        spec = replace(spec, scoring_samples=_scoring_samples(context, hurried=hurried))
    if later:
        ensemble.prepare(context.step, spec, None)
        children = mutate(seeds, HURRIED_CHILDREN if hurried else LATER_CHILDREN, space, rng)
        return [shortlist.in_batch[spec.with_gains], children, seeds[:1]]
    pool = [ensemble.prepare(context.step, spec, seeds), shortlist.latest, seeds[:1]]
    return pool if spec.with_gains else [*pool, predicted]


def best_design(
    context: ProposalContext, spec: AcquisitionSpec, score: Callable[[Array], Array], also: Array
) -> Array | None:
    """The best point by `score`, which is -inf for what may not be proposed. The points `also` are tried."""
    space, shortlist, rng = context.problem.space, context.shortlist, context.rng
    learning, later = spec.with_gains, spec.with_gains in shortlist.in_batch
    hurried = len(context.history.running) >= MANY_RUNNING
    spec = replace(spec, long_shot_chance=_long_shot_chance(context))
    spec = with_fewer_conditioned(context, spec) if hurried else spec
    effort = HURRIED if hurried else _effort(context, learning=learning, later=later)

    pool = np.concatenate([*_prepare(context, spec, later=later, hurried=hurried), also])
    points, scores = maximise(score, pool, effort.rounds, space, rng)
    if scores[0] == -math.inf:
        # More designs than were ever evaluated must hold a new one, if any is left.
        fresh = space.sample(len(context.encoded.designs) + SPARE_DESIGNS, rng)
        points, scores = maximise(score, fresh, 0, space, rng)
    points, scores = climb(score, points, scores, space, starts=effort.starts, steps=effort.steps)
    shortlist.keep(points, learning=learning)
    if scores[0] == -math.inf:
        return None
    if hurried and len(context.problem.tasks) == 1:
        shortlist.runners_up = runners_up(context, spec, points, scores)
    return np.asarray(points[0])
