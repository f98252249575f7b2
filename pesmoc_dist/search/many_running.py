"""Two shortcuts that keep proposals quick while hundreds of trials are running.

Conditioning a GP on m running designs costs m³, so most of them simply join the front at their predicted
values. And one search gives several trials, which improve different parts of that front.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.pareto import non_dominated
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.policy import MANY_RUNNING

MOST_CONDITIONED = 96  # half of them the latest, and half the least certain
WEIGHED = 150  # of a search's best candidates
MOST_RUNNERS_UP = 15
LOG_SCORE_LEEWAY = 2.0  # by which a runner-up may fall short of the best


def _rough_forecast(context: ProposalContext, points: Array) -> tuple[Array, Array, Mask]:
    """By one sample, in rotation: the objectives' medians and sds (n, K), and which are likely feasible."""
    index, k = context.shortlist.searches % context.problem.method.samples, len(context.problem.objectives)
    predicted = context.ensemble.rough_forecast(index, points)
    median, sd = predicted.median[0, :k].T, predicted.sd[0, :k].T
    likely = predicted.log_holds[0].sum(0) + predicted.log_p_success[0] > np.log(0.5)
    return median, sd, likely & np.isfinite(median).all(1)


def with_fewer_conditioned(context: ProposalContext, spec: AcquisitionSpec) -> AcquisitionSpec:
    """The same `spec`, but with all but a few of the designs under way taken at their predicted values."""
    points, half = spec.fantasy_points, MOST_CONDITIONED // 2
    spec = replace(spec, pending=tuple(each[-MANY_RUNNING:] for each in spec.pending))
    if len(points) <= MOST_CONDITIONED:
        return spec
    median, sd, likely = _rough_forecast(context, points)
    rows = np.array([-1 if row is None else row for row in context.encoded.rows_at(points)])
    conditioned = np.zeros(len(points), bool)
    conditioned[rows.argsort(kind="stable")[-half:]] = True
    doubts = np.where(conditioned, -1.0, np.nan_to_num(sd / spec.units).max(1))
    conditioned[doubts.argsort(kind="stable")[-half:]] = True
    front = np.concatenate([spec.front, median[likely & ~conditioned]])
    return replace(spec, front=front[non_dominated(front)], fantasy_points=points[conditioned])


def runners_up(context: ProposalContext, spec: AcquisitionSpec, points: Array, scores: Array) -> list[Array]:
    """Of a search's candidates, the best first, those that may run beside the first without a new search.

    Each claims the K points of the front that are nearest to its prediction, since a gap in a front lies
    between K points. No two claim the same.
    """
    k = len(spec.reference)
    points = points[scores >= scores[0] - LOG_SCORE_LEEWAY][:WEIGHED]
    if len(spec.front) <= k:
        return []
    places = np.nan_to_num(_rough_forecast(context, points)[0]) / spec.units
    neighbours = KDTree(spec.front / spec.units).query(places, list(range(1, k + 1)))[1]
    chosen: list[Array] = []
    claimed: set[int] = set()
    for point, claims in zip(points, neighbours.tolist(), strict=True):
        if claimed.isdisjoint(claims):
            chosen.append(point)
            claimed.update(claims)
    return chosen[1 : 1 + MOST_RUNNERS_UP]
