"""What cases and scatter do to a design: which case governs, how its parts spread, and what that costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.analysis.recommend import doubts, within_reference
from pesmoc_dist.model.beliefs import beliefs
from pesmoc_dist.model.conditions import Cases, scattered_cases
from pesmoc_dist.model.ensemble import Forecast, joined
from pesmoc_dist.model.parts import Parts, parts_of
from pesmoc_dist.model.sample import LOG_IMPOSSIBLE, Prediction, Sample
from pesmoc_dist.numerics import Array, Indices, Mask, moves
from pesmoc_dist.numerics.normal import log_within
from pesmoc_dist.numerics.pareto import Front, evolve
from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.records import MEAN, WORST

FITTED_PARTS = 2048  # among which the variance is shared out
DEGREE = 3  # of the polynomial that stands for one input's own effect
SAME = 1e-9  # the share of a value by which rounding may change it
NOMINAL_SAMPLES = 3
SWEEP, GENERATIONS, CHILDREN = 256, 25, 120  # of the search for the nominal front


@dataclass(frozen=True)
class Spread:
    """Of one output over the built parts, in the user's units."""

    values: Array  # (parts,) with each part's cases joined
    tail: float  # what all but the allowed share of parts do better than
    case_tails: dict[int, float]  # the same in each case that comes near to deciding it
    shares: Array  # (deviating inputs,) of the variance, that each causes by itself; zeros if there is none


@dataclass(frozen=True)
class Outcome:
    """One side of a limit, or an objective that has none, at one design. Values are in the user's units."""

    output: Output
    kind: str | None  # min or max; None without a limit
    values: Array  # (cases,) as drawn, with the uncertain inputs at their means
    sd: Array  # (cases,) 0 for an exact reading
    simulated: Mask  # (cases,) whether a trial of this design gave it there
    case: int | None  # that governs; None if their mean does, or all are alike
    value: float  # as drawn, in that case or as that mean
    spread: Spread | None  # None if every part is like the next

    @property
    def by_case(self) -> bool:
        return _varies(self.values)

    @property
    def decisive(self) -> float:
        """The value that must meet the limit."""
        return self.value if self.spread is None else self.spread.tail


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > SAME * np.abs(values).max())


def _predicted(sample: Sample, exact: Mask, outputs: Sequence[int], points: Array) -> Prediction:
    """As `Sample.predict` of some outputs, but of a random one's mean, on which a robust front rests."""
    models, believe = sample.models, beliefs(sample.models, sample.sd_scales, exact, sample.formula_normals)
    median, sd, holds = np.zeros((3, len(outputs), len(points)))
    for row, o in enumerate(outputs):
        mean, doubt = believe(o, points)
        below, median[row], above = models.warps[o].inverse(mean + np.outer([-1, 0, 1], doubt))
        sd[row] = (above - below) / 2
        if o in sample.data.constrained:
            holds[row] = log_within(mean[None], doubt**2, *models.limits[o])[0]
        if o in sample.data.formulas:
            median[row, mean == models.undefined(o)] = np.nan
    holds = np.maximum(holds, LOG_IMPOSSIBLE)
    return Prediction(median[None], sd[None], holds[None], sample.log_p_success(points)[None])


def _answer(
    sample: Sample, count: int, exact: Mask, outputs: Sequence[int], points: Array
) -> Prediction | None:
    return _predicted(sample, exact, outputs, points) if sample.index < count else None


def _forecast(ensemble: RobustEnsemble, outputs: Sequence[int], points: Array, samples: int) -> Forecast:
    """Of single trials (n, dim), by the first so many samples."""
    answers = filter(None, ensemble.samples.call(_answer, samples, ensemble.as_read, outputs, points))
    return joined(Prediction(*map(np.concatenate, zip(*answers, strict=True))), [])


def variance_shares(deviations: Array, values: Array) -> Array:
    """First-order Sobol indices, from a sum of one polynomial in each input. The rest is their interplay."""
    deviations, values = deviations[:FITTED_PARTS], values[:FITTED_PARTS]
    if not _varies(values):
        return np.zeros(deviations.shape[1])
    terms = deviations[..., None] ** np.arange(1, DEGREE + 1)
    terms -= terms.mean(0)
    slopes = np.linalg.lstsq(terms.reshape(len(values), -1), values - values.mean())[0]
    effects = np.einsum("psd,sd->ps", terms, slopes.reshape(-1, DEGREE)).var(0)
    return np.asarray(effects / max(values.var(), effects.sum()))


class _Examiner:
    """Of one output at one design."""

    def __init__(self, ensemble: RobustEnsemble, design: Array, o: int) -> None:
        self.ensemble, self.design, self.o = ensemble, design, o
        self.problem = problem = ensemble.encoded.problem
        self.output, self.conditions = problem.outputs[o], problem.conditions
        self.over = self.output.limit_over if self.output.constraint else self.output.over
        cases = np.arange(len(self.conditions.weights))
        self.values, self.sd = self._at(problem.trial_space.points(design[None], cases))
        self.simulated = np.zeros(len(cases), bool)
        self._take_readings()

    def _at(self, points: Array) -> tuple[Array, Array]:
        flat = points.reshape(-1, points.shape[-1])
        forecast = _forecast(self.ensemble, [self.o], flat, self.problem.method.samples)
        shape = points.shape[:-1]
        return self.output.sign * forecast.median.reshape(shape), forecast.sd.reshape(shape)

    def _take_readings(self) -> None:
        name, drawn = self.output.name, self.ensemble.design_at(self.design)
        shared = not self.problem.depends_on_setting(self.output)
        exact = self.o in self.ensemble.as_read_outputs
        for each in drawn.settings if drawn and self.output.parts else ():
            case = self.conditions.number_of(each.params)
            if name in each.values and (shared or case is not None):
                where = slice(None) if shared else case
                self.simulated[where] = True
                at_means = all(each.params.get(u.name, u.mean) == u.mean for u in self.conditions.uncertain)
                if exact and at_means:
                    self.values[where], self.sd[where] = each.values[name], 0.0

    def _ranked(self, worse: float) -> Indices:
        """The cases that count, and first those that count most."""
        if not self.problem.depends_on_setting(self.output) or len(self.values) == 1:
            return np.arange(1)
        if self.over == WORST:
            return np.argsort(-worse * self.values, kind="stable")
        if self.over == MEAN:
            weights = self.conditions.weights
            return np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return np.array([self.conditions.number_named(self.over)])

    def _changes(self, parts: Parts, cases: Indices) -> Array:
        """(cases, parts) from the design as drawn."""
        points = self.problem.trial_space.points
        if self.conditions.puts_a_kink_in(self.output):  # a case at a time, to bound the memory
            deviations = np.vstack([parts.stencil[:1], parts.deviations])
            values = np.array([self._at(points(self.design[None], case, deviations))[0] for case in cases])
            return np.asarray(values[:, 1:] - values[:, :1])
        on_stencil = self._at(points(self.design[None, None], cases[:, None], parts.stencil))[0]
        return np.asarray((on_stencil - on_stencil[:, :1]) @ parts.interpolation)

    def _spread(self, parts: Parts, ranked: Indices, worse: float) -> Spread:
        counting, places = Cases(ranked, self.conditions.weights[ranked]), np.arange(len(ranked))[None]
        (cases,), (weights,) = scattered_cases(self.output, counting, places, self.problem.trial_space)
        changes = self._changes(parts, cases)
        built = self.values[cases, None] + changes
        if self.over == MEAN and len(cases) > 1:  # what scatter changes in these cases is added to all
            values = self.conditions.weights @ self.values + np.average(changes, 0, weights)
        else:
            values = worse * (worse * built).max(0)
        *tails, tail = worse * np.quantile(worse * np.vstack([built, values]), self.conditions.reliability, 1)
        case_tails = dict(zip(cases.tolist(), map(float, tails), strict=True))
        shares = variance_shares(parts.deviations, values) if np.isfinite(values).all() else np.zeros(0)
        return Spread(values, float(tail), case_tails, shares)

    def outcome(self, kind: str | None) -> Outcome:
        worse = self.output.sign if kind is None else 1.0 if kind == "max" else -1.0
        cases, parts = self._ranked(worse), parts_of(self.conditions)
        spread = self._spread(parts, cases, worse) if parts else None
        tails = spread.case_tails if spread else {int(cases[0]): 0.0}
        case = max(tails, key=lambda each: worse * tails[each])
        value = self.conditions.weights @ self.values if self.over == MEAN else self.values[case]
        governs = self.over != MEAN and (_varies(self.values) or _varies(np.array([*tails.values()])))
        found = self.values, self.sd, self.simulated, case if governs else None, float(value), spread
        return Outcome(self.output, kind, *found)


def outcomes(ensemble: RobustEnsemble, design: Array) -> list[Outcome]:
    """Of each limit and objective of a design (d,), except those that are undefined there."""
    found = []
    for o, output in enumerate(ensemble.encoded.problem.outputs):
        if output.objective or output.constraint:
            examiner = _Examiner(ensemble, design, o)
            kinds: list[str | None] = [*output.thresholds] or [None]
            found += [examiner.outcome(kind) for kind in kinds if np.isfinite(examiner.values).all()]
    return [each for each in found if np.isfinite(each.decisive)]


def nominal_case(problem: Problem) -> int:
    """Among those that have a weight, the one nearest to the cases' weighted middle."""
    settings, weights = problem.trial_space.settings, problem.conditions.weights
    distances = np.where(weights > 0, np.linalg.norm(settings - weights @ settings, axis=1), np.inf)
    nearest = np.flatnonzero(distances <= distances.min() + SAME)
    return int(nearest[(len(nearest) - 1) // 2])  # names lie equally far, and are often listed in order


def nominal_front(ensemble: RobustEnsemble, seeds: Array) -> Front:
    """The models' front in the `nominal_case`, as drawn, with the uncertain inputs at their means.

    The models are as sure of its designs as of those that they recommend, and it ends where those do.
    """
    problem, rng = ensemble.encoded.problem, np.random.default_rng(0)
    case, outputs = np.array(nominal_case(problem)), range(len(problem.outputs))

    def assess(designs: Array) -> tuple[Array, Array]:
        forecast = _forecast(ensemble, outputs, problem.trial_space.points(designs, case), NOMINAL_SAMPLES)
        return forecast.median[: len(problem.objectives)].T, doubts(forecast, problem.method.confidence)

    start = moves.distinct(np.concatenate([seeds, moves.sweep(SWEEP, problem.space, rng)]))
    return within_reference(evolve(assess, start, GENERATIONS, CHILDREN, problem.space, rng), problem)


class Price(NamedTuple):
    """The nominal design that beats a robust one most in one objective, and is as good in the others."""

    objective: int
    row: int  # of the nominal front


def price(robust: Array, nominal: Array) -> Price | None:
    """Of a design's minimised values (K,), against a front (n, K). None if no design there beats it."""
    rows = np.flatnonzero((nominal <= robust).all(1) & (nominal < robust).any(1))
    if not len(rows):
        return None
    gains = (robust - nominal[rows]) / np.ptp(np.vstack([nominal, robust]), axis=0).clip(1e-300)
    row, objective = np.unravel_index(gains.argmax(), gains.shape)
    return Price(int(objective), int(rows[row]))
