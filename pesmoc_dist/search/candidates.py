"""The search for the best-scoring design: where it starts, and how it goes on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.moves import mutate
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.many_running import runners_up, with_fewer_conditioned
from pesmoc_dist.search.maximise import climb, maximise
from pesmoc_dist.search.policy import Move

SEED_DESIGNS = 10  # the best evaluated designs, near which the samples look
RANDOM_SEEDS = 8  # in their place, if there is nothing to start from
SPARE_DESIGNS = 64  # drawn beyond the number evaluated, when every candidate has been tried before


def _prepare(context: ProposalContext, move: Move, spec: AcquisitionSpec) -> list[Array]:
    """Get the samples ready to score, and return the first candidates."""
    space, ensemble, shortlist, rng = context.problem.space, context.ensemble, context.shortlist, context.rng
    predicted = context.estimates.predicted.x
    seeds = np.concatenate([predicted, ensemble.data.designs[:SEED_DESIGNS], shortlist.latest])
    seeds = seeds if len(seeds) else space.sample(RANDOM_SEEDS, rng)
    spec = replace(spec, scoring_samples=move.scoring_samples(shortlist.searches))
    if move.later:
        ensemble.prepare(context.step, spec, None)
        return [
            shortlist.in_batch[spec.with_gains],
            mutate(seeds, move.effort.children, space, rng),
            seeds[:1],
        ]
    pool = [ensemble.prepare(context.step, spec, seeds), shortlist.latest, seeds[:1]]
    return pool if spec.with_gains else [*pool, predicted]


def best_design(
    context: ProposalContext, move: Move, spec: AcquisitionSpec, score: Callable[[Array], Array], also: Array
) -> Array | None:
    """The best point by `score`, which is -inf for what may not be proposed. The points `also` are tried."""
    space, shortlist, rng, effort = context.problem.space, context.shortlist, context.rng, move.effort
    spec = with_fewer_conditioned(context, spec) if move.hurried else spec
    pool = np.concatenate([*_prepare(context, move, spec), also])
    points, scores = maximise(score, pool, effort.rounds, space, rng)
    if scores[0] == -math.inf:
        # More designs than were ever evaluated must hold a new one, if any is left.
        fresh = space.sample(len(context.encoded.designs) + SPARE_DESIGNS, rng)
        points, scores = maximise(score, fresh, 0, space, rng)
    points, scores = climb(score, points, scores, space, starts=effort.starts, steps=effort.steps)
    shortlist.keep(points, learning=spec.with_gains)
    if scores[0] == -math.inf:
        return None
    if move.hurried and len(context.problem.tasks) == 1:
        shortlist.runners_up = runners_up(context, spec, points, scores)
    return np.asarray(points[0])
