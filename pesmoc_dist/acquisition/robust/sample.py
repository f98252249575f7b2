"""One sample's answers about designs that no single trial settles."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pesmoc_dist.acquisition.ehvi.boxes import undominated
from pesmoc_dist.acquisition.ehvi.constrained import LEAST_EHVI
from pesmoc_dist.acquisition.ehvi.improvement import Improvement
from pesmoc_dist.acquisition.robust.gain import Stakes, gains
from pesmoc_dist.acquisition.score import References
from pesmoc_dist.acquisition.scorer import with_pending
from pesmoc_dist.model.beliefs import beliefs, drawn_beliefs
from pesmoc_dist.model.conditions import KNOWN_SD, Assessment, Cases, Limit, assess
from pesmoc_dist.model.interface import Fallbacks
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.model.sample import LOG_IMPOSSIBLE, PATHS, SCORES, Sample
from pesmoc_dist.model.success import EXPECTED_TO_RUN
from pesmoc_dist.numerics import Array, Indices, Mask, moves
from pesmoc_dist.numerics.pareto import Front, evolve, non_dominated
from pesmoc_dist.problem.records import MEAN, WORST

SWEEP, GENERATIONS, CHILDREN = 64, 3, 40  # of the search for a drawn front
LOG_EVEN = np.log(0.5)
MOST_STAKES = 12  # cases of one limit at one design
OBJECTIVE_POINTS = 32  # that stand for an objective's cases and built parts
SETTLED = 5.0  # sd, from which a limit is no stake


class Query(NamedTuple):
    """Designs, and how thoroughly they are to be assessed."""

    designs: Array  # (n, d)
    cases: Sequence[Cases]  # by output
    known: Mapping[int, Array]  # by output: exact readings (n, all cases), and else NaN
    samples: frozenset[int] | None = None  # those that answer, if not all
    succeeded: Mask | None = None  # (n, all cases) where the tasks that can fail have not


class Outlook(NamedTuple):
    """As a `Prediction`, with what the search needs beside it."""

    median: Array
    sd: Array
    log_holds: Array
    log_p_success: Array
    reliability: Array  # (1, n)
    repeats: Array  # (1, outputs, n) the readings that would halve a random output's variance; else 0
    log_ehvi: Array  # (1, n) as if it were feasible; 0 until `aim` was called


def log_p_runs(log_p_success: Array) -> Array:
    """A design that would fail in a case does not hold. Failures that strike at random must not count."""
    return np.minimum(log_p_success - EXPECTED_TO_RUN, 0.0)


class RobustSample(Sample):
    """Call `face` after each `update`."""

    def face(self, exact: Mask, pending: Sequence[Array]) -> Fallbacks:
        """Take the `pending` trials as done, with the results that are expected."""
        fallbacks = Counter[str]()
        self._exact, self._awaiting = exact, copy.copy(self.models)
        if pending:
            self._awaiting.posteriors = with_pending(self.models, pending, fallbacks)
        self._believe = beliefs(self._awaiting, self.sd_scales, exact, self.formula_normals)
        self._improvement: Improvement | None = None
        return fallbacks

    def assess(self, query: Query) -> Assessment:
        return assess(self._awaiting, self._believe, query.designs, query.cases, query.known)

    def _answers(self, query: Query) -> bool:
        return query.samples is None or self.index in query.samples

    def rivals(self, query: Query) -> list[Indices] | None:
        return self.assess(query).rivals if self._answers(query) else None

    def limits(self, query: Query) -> list[Limit] | None:
        return self.assess(query).limits if self._answers(query) else None

    def success(self, designs: Array, cases: Indices, deviations: Array | None = None) -> Array:
        """(n, cases, deviations), as logs."""
        points = self.data.trial_space.points(designs[:, None, None], cases[:, None], deviations)
        return self.log_p_success(points.reshape(-1, points.shape[3])).reshape(points.shape[:3])

    def success_by_case(self, query: Query) -> Array:
        """(n, all cases), as logs. It is 0 for a case that is not in the query and has never failed."""
        found = np.zeros((len(query.designs), len(self.data.trial_space.settings)))
        if self.log_p_success.models:
            numbers = np.union1d(np.concatenate([c.numbers for c in query.cases]), self.data.failing_cases)
            found[:, numbers] = self.success(query.designs, numbers)[..., 0]
        return found if query.succeeded is None else np.where(query.succeeded, 0.0, found)

    def _running_parts(self, designs: Array) -> tuple[Array, Array]:
        """(n,): the log `success` of the worst built part that must run, and the share that does."""
        parts = parts_of(self.data.trial_space.conditions)
        if parts is None or not self.log_p_success.models:
            return np.zeros(len(designs)), np.ones(len(designs))
        on_stencil = np.exp(self.success(designs, self.data.failing_cases, parts.stencil).min(1))
        chances = on_stencil.astype(np.float32) @ parts.interpolation
        deciding = np.maximum(np.partition(chances, parts.allowed)[:, parts.allowed], on_stencil.min(1))
        return np.log(deciding.clip(1e-300)), (chances > 0.5).mean(1)

    def _repeats(self, query: Query) -> Array:
        data, found = self.data, np.zeros((len(query.cases), len(query.designs)))
        for o, cases in enumerate(query.cases):
            for p in (p for p in data.measured_for(o) if not self._exact[p]):
                points, posterior = (
                    data.trial_space.points(query.designs, cases.numbers[0]),
                    self._awaiting.posteriors[p],
                )
                found[o] = np.maximum(found[o], posterior.noise_at(points) / posterior.at(points).variance)
        return found

    def outlook(self, query: Query) -> Outlook | None:
        if not self._answers(query):
            return None
        found, repeats, k = self.assess(query), self._repeats(query), self.data.objectives
        below, median, above = found.bands
        log_ehvi = np.zeros(len(query.designs))
        if self._improvement is not None:
            pairs = zip(self.models.warps[:k], found.bands[:2].swapaxes(0, 1), strict=False)
            lows, means = np.stack([warp.forward(band) for warp, band in pairs], 1)
            sds = np.maximum(means - lows, KNOWN_SD) / np.sqrt(1.0 + repeats[:k])  # of what one trial changes
            log_ehvi = np.log(self._improvement(means, sds) + LEAST_EHVI)
        median[found.undefined] = np.nan
        holds = np.where(np.isnan(median), LOG_IMPOSSIBLE, np.maximum(found.log_holds, LOG_IMPOSSIBLE))
        success = self.success_by_case(query).min(1)
        as_built, running = self._running_parts(query.designs)
        holds[0] += log_p_runs(np.minimum(success, as_built))
        fields = median, (above - below) / 2, holds, success, found.reliability * running, repeats, log_ehvi
        return Outlook(*(each[None] for each in fields))

    def draw_robust(self, step: int, query: Query) -> Front | None:
        """The front of one drawn function for each output, searched from the query's designs."""
        if not self._answers(query):
            return None
        rng, space = self._rng(PATHS, step), self.data.space
        believe = drawn_beliefs(self.models, self._exact, rng)

        def judge(designs: Array) -> tuple[Array, Array]:
            found = assess(self.models, believe, designs, query.cases, {})
            success = self.success_by_case(Query(designs, query.cases, {})).min(1)
            logs = np.array([found.log_holds.sum(0), np.minimum(success, self._running_parts(designs)[0])])
            violations = np.maximum(LOG_EVEN - logs, 0.0).sum(0) + found.undefined.sum(0)
            return found.bands[1, : self.data.objectives].T, violations

        start = np.concatenate([query.designs, moves.sweep(SWEEP, space, rng)])
        return evolve(judge, start, GENERATIONS, CHILDREN, space, rng)

    def aim(self, step: int, references: References, front: Query) -> None:
        """Measure improvements against these designs, at this sample's own values of them."""
        if not self._answers(front):
            return
        k, (self._reference, units) = self.data.objectives, references.in_turn(self.index + step)
        values = np.empty((0, k))
        if len(front.designs):
            values = (
                assess(self._awaiting, self._believe, front.designs, front.cases[:k], front.known).bands[1].T
            )
        self._front = values[non_dominated(values)]
        boxes = undominated(self._front, self._reference, self._rng(SCORES, step))
        self._improvement = Improvement(boxes, self.models.warps[:k], units)

    def gains(self, query: Query, weights: Array, probes: Array) -> Array | None:
        """(measurements, probes): about the query's designs, which matter by `weights`. Call `aim` first."""
        if not self._answers(query):
            return None
        found = self.assess(query)
        stakes = [each for limit in found.limits for each in self._of_limit(limit, query, weights)]
        for k in range(self.data.objectives):
            for row, (below, value, above) in enumerate(
                found.bands[:, : self.data.objectives].swapaxes(0, 2).swapaxes(1, 2)
            ):
                if (sd := (above[k] - below[k]) / 2) > 0:
                    rivals = np.delete(self._front <= value, k, axis=1).all(1)
                    lead = (self._front[rivals, k].min(initial=self._reference[k]) - value[k]) / sd
                    over = self.data.wanted[k].over
                    stakes.append(self._joined(k, over, query, row, lead, weights[row]))
        return gains(self._awaiting, stakes, probes)

    def _of_limit(self, limit: Limit, query: Query, weights: Array) -> list[Stakes]:
        if limit.cases.min() < 0:
            pairs = enumerate(zip(limit.leads[:, 0], weights, strict=True))
            return [
                self._joined(limit.output, MEAN, query, row, lead, weight) for row, (lead, weight) in pairs
            ]
        is_open = (np.abs(limit.leads) < SETTLED) & (np.abs(limit.leads).argsort(1).argsort(1) < MOST_STAKES)
        if not is_open.any():
            return []
        rows = np.nonzero(is_open)[0]
        points = self.data.trial_space.points(
            query.designs[rows], limit.cases[is_open], limit.deviations[is_open]
        )
        return [Stakes(limit.output, points, np.eye(len(rows)), limit.leads[is_open], weights[rows])]

    def _joined(self, o: int, over: str, query: Query, row: int, lead: float, weight: float) -> Stakes:
        """The stake in an output's mean or worst value. Each point has its share of the doubt."""
        space, cases = self.data.trial_space, query.cases[o]
        parts = parts_of(space.conditions)
        places = np.arange(len(cases.numbers) if parts is None else max(OBJECTIVE_POINTS, len(cases.numbers)))
        numbers = cases.numbers[places % len(cases.numbers)]
        points = space.points(
            query.designs[row, None], numbers, parts and parts.deviations[places % len(parts.deviations)]
        )
        mean, sd = self._believe(o, points)
        if over == WORST:
            centres = self._believe(o, space.points(query.designs[row, None], numbers))[0] if parts else mean
            shares = ndtr((centres - centres.max()) / sd)
        else:
            shares = (
                cases.weights[places % len(cases.numbers)]
                if over == MEAN
                else numbers == space.conditions.number_named(over)
            )
        shares = shares * (self.models.warps[o].inverse(mean + sd) - self.models.warps[o].inverse(mean - sd))
        kept = shares.argsort()[-OBJECTIVE_POINTS:]
        return Stakes(
            o,
            points[kept],
            shares[None, kept] / (shares[kept].sum() or 1.0),
            np.array([lead]),
            np.array([weight]),
        )
