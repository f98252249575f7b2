"""From one sample's models of single trials to a design as it will be built: in all its cases, with scatter.

Each output is predicted in each case, and the cases are then joined as its `over` says. Under scatter, the
cases are also predicted on the stencil of `parts.py`, and interpolated to its built parts. No kink survives
that, so a formula that has one is worked out on each part. See docs/explanation/robust.md.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from pesmoc_dist.model.outputs import FARTHEST_DRAW, OutputModels, corners_of
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.pareto import spread_out
from pesmoc_dist.problem import Output
from pesmoc_dist.problem.records import MEAN, WORST
from pesmoc_dist.problem.space.conditions import Conditions
from pesmoc_dist.problem.space.trials import TrialSpace

SCATTERED_CASES = 32  # of an output at a design; its other cases count as they are without scatter
CHECKED_PARTS = 4  # at which the model itself corrects the interpolation, and says how sure it is
AVERAGED_PARTS = 128  # for the mean of an objective with a kink
PARTS_AT_A_TIME = 2**17  # on which a formula is worked out, to bound the memory
SAFE_SDS = 6.0
KNOWN_SD = 1e-12
SDS = np.array([-1.0, 0.0, 1.0])

# From an output and points (..., dim) to its means and sds (...), on its warped scale.
Believe = Callable[[int, Array], tuple[Array, Array]]


class Cases(NamedTuple):
    """Those in which one output is predicted."""

    numbers: Indices
    weights: Array  # by which they stand for all in a mean

    def stood_for_by(self, kept: Indices, settings: Array) -> Cases:
        """A case that is left out hands its weight to the nearest that is kept."""
        nearest = KDTree(settings[kept]).query(settings[self.numbers])[1]
        return Cases(kept, np.bincount(nearest, self.weights, len(kept)).astype(float))


def scattered_cases(
    output: Output, cases: Cases, places: Indices, space: TrialSpace
) -> tuple[Indices, Array]:
    """The cases (n, m) in which parts are built, and their weights. `places` (n, cases) rank them as drawn.

    Of too many, half are spread over all, since scatter may strike hardest where the design looks safest.
    """
    if len(cases.numbers) <= SCATTERED_CASES:
        return np.broadcast_to(cases.numbers, places.shape), np.broadcast_to(cases.weights, places.shape)
    named = space.conditions.named_by(output)
    apart = cases.numbers[spread_out(space.settings[cases.numbers], SCATTERED_CASES // 2)]
    fixed = cases.stood_for_by(np.unique([*apart, *named]), space.settings)
    order = np.where(np.isin(cases.numbers, fixed.numbers), len(cases.numbers), places).argsort(kind="stable")
    worst = cases.numbers[order[:, : SCATTERED_CASES - len(fixed.numbers)]]
    numbers = np.hstack([np.tile(fixed.numbers, (len(places), 1)), worst])
    return numbers, np.broadcast_to(np.append(fixed.weights, np.zeros(worst.shape[1])), numbers.shape)


class Limit(NamedTuple):
    """One side of a constraint, at n designs in m cases each."""

    output: int
    side: float  # 1 for an upper limit of the minimised value, -1 for a lower one
    level: float  # on the warped scale
    cases: Indices  # (n, m); -1 for their mean
    leads: Array  # (n, m) by how many of the model's sd it holds, for all but the allowed share of parts
    deviations: Array  # (n, m, s) of a typical part that just misses that share


class Assessment(NamedTuple):
    """Of n designs."""

    bands: Array  # (3, outputs, n): minimised values, with the model's sd to either side of them
    log_holds: Array  # (outputs, n): how sure the model is of each output's limits
    reliability: Array  # (n,)
    limits: list[Limit]
    undefined: Mask  # (outputs, n) whether a formula has no value in some case or part
    rivals: list[Indices]  # per output, the cases that are its worst at some design, or may be
    joint_lead: Array  # (n,) of all limits together, which may break in different parts; inf if far from any


def _join(values: Array, over: str, cases: Indices, weights: Array, conditions: Conditions) -> Array:
    """Values (..., n, m, points) in the cases (n, m), joined to (..., n, points)."""
    if over == WORST:
        return np.asarray(values.max(-2))
    if over != MEAN:
        weights = (cases == conditions.number_named(over)) * 1.0
    total = weights.sum(1, keepdims=True)
    return np.asarray(np.einsum("...nmp,nm->...np", values, weights / np.where(total > 0, total, 1.0)))


@compiled
def _least(rows: NDArray[np.floating], count: int) -> Indices:
    """The places of each row's least values, in rising order. On long rows, NumPy is ten times slower."""
    places = np.empty((len(rows), count), np.int64)
    for r, row in enumerate(rows):
        heap = [(-row[i], i) for i in range(count)]
        heapq.heapify(heap)
        bar = -heap[0][0]
        for i in range(count, len(row)):
            if row[i] < bar:
                heapq.heapreplace(heap, (-row[i], i))
                bar = -heap[0][0]
        for rank in range(count - 1, -1, -1):
            places[r, rank] = heapq.heappop(heap)[1]
    return places


def _margins(limit: Limit, values: Array) -> Array:
    return limit.side * (limit.level - values) + SAFE_SDS * KNOWN_SD  # a reading right on its limit holds


class _Assessor:
    def __init__(self, models: OutputModels, believe: Believe, designs: Array) -> None:
        self.models, self.believe, self.designs = models, believe, designs
        self.outputs, self.conditions = models.data.wanted, models.data.trial_space.conditions
        self.parts, self.limits = parts_of(self.conditions), list[Limit]()
        count = 1 if self.parts is None else len(self.parts.deviations)
        self.least_leads = np.full((len(designs), count), np.inf, np.float32)  # of each built part
        self.undefined = np.zeros((len(self.outputs), len(designs)), bool)

    def _points(self, rows: Indices | slice, cases: Indices, deviations: Array | None) -> Array:
        """(n, m, points, dim), for cases (n, m) and deviations (..., points, s)."""
        return self.models.data.trial_space.points(
            self.designs[rows, None, None], cases[..., None], deviations
        )

    def output(self, o: int, cases: Cases, known: Array | None) -> tuple[Array, Indices]:
        """Its band (3, n), and its rival cases. Its limits are noted."""
        numbers = np.broadcast_to(cases.numbers, (len(self.designs), len(cases.numbers)))
        mean, sd = self.believe(o, self._points(slice(None), numbers, None))
        read = None if known is None else known[:, cases.numbers, None]
        if read is not None:
            mean = np.where(np.isnan(read), mean, self.models.warps[o].forward(np.nan_to_num(read)))
            sd = np.where(np.isnan(read), sd, KNOWN_SD)
        cells = _Cells(numbers, np.broadcast_to(cases.weights, numbers.shape), mean, sd, read)
        scattered = self._scattered(o, cases, cells)
        built, output = scattered or cells, self.outputs[o]
        if output.formula:
            self.undefined[o] = np.any(
                [(c.mean == self.models.undefined(o)).any((1, 2)) for c in (cells, built)], 0
            )
        # Not `models.limits`: the search would use up the tolerance that they give a formula.
        for side, level in zip(
            (-1.0, 1.0), self.models.warps[o].forward(self.models.data.limits[o]), strict=True
        ):
            if np.isfinite(level):
                self._limit(o, side, level, cells, scattered)
        merits = [
            (side * built.mean + doubt * built.sd).max(2) for side in self._sides(o) for doubt in (0, 2)
        ]
        rivals = [built.cases[np.arange(len(merit)), merit.argmax(1)] for merit in merits]
        return self._band(o, cells, scattered), np.ravel(rivals).astype(int)

    def _sides(self, o: int) -> list[float]:
        """Those on which its worst case matters."""
        output = self.outputs[o]
        limited = np.isfinite(self.models.data.limits[o]) & (output.limit_over == WORST)
        limited[1] |= output.objective and output.over == WORST
        return [side for side, matters in zip((-1.0, 1.0), limited, strict=True) if matters]

    def _scattered(self, o: int, cases: Cases, cells: _Cells) -> _Cells | None:
        """On the stencil."""
        if self.parts is None or not self.models.data.deviating[o]:
            return None
        merits = [(side * cells.mean + 2.0 * cells.sd)[..., 0] for side in self._sides(o)] or [cells.weights]
        places = np.min([np.argsort(-each, kind="stable").argsort() for each in merits], axis=0)
        numbers, weights = scattered_cases(self.outputs[o], cases, places, self.models.data.trial_space)
        return _Cells(
            numbers, weights, *self.believe(o, self._points(slice(None), numbers, self.parts.stencil))
        )

    def _joined(self, o: int, over: str, side: float, cells: _Cells, scattered: _Cells | None) -> Array:
        """Bands (3, n, points) over the cases. What scatter changes in a few of them is added to all."""

        def join(each: _Cells) -> Array:
            values = self.models.warps[o].inverse(each.mean + SDS[:, None, None, None] * each.sd)
            if each.read is not None:  # a flag's warp cannot give its readings back
                values = np.where(np.isnan(each.read), values, each.read)
            return side * _join(side * values, over, each.cases, each.weights, self.conditions)

        if scattered is None:
            return join(cells)
        on_stencil = join(scattered)
        return np.asarray(join(cells) + on_stencil - on_stencil[..., :1])

    def _band(self, o: int, cells: _Cells, scattered: _Cells | None) -> Array:
        """A limit that is no objective shows its worst case, on the side that is nearer to breaking."""
        output = self.outputs[o]
        over = output.shown_over
        sides = [1.0] if output.objective or over != WORST else self._sides(o)
        weights = np.ones(1) if scattered is None or self.parts is None else self.parts.mean
        if scattered and self.parts and output.objective and self.conditions.puts_a_kink_in(output):
            deviations = np.vstack([self.parts.stencil[:1], self.parts.deviations[:AVERAGED_PARTS]])
            on_parts = self.believe(o, self._points(slice(None), scattered.cases, deviations))
            scattered = _Cells(scattered.cases, scattered.weights, *on_parts)
            weights = np.append(0.0, np.full(AVERAGED_PARTS, 1 / AVERAGED_PARTS))
        joined = [self._joined(o, over, side, cells, scattered) for side in sides]
        # The weights' sum misses 1 by enough to show in a large value.
        bands = [each[..., 0] + (each - each[..., :1]) @ weights for each in joined]
        if len(bands) == 2:
            bands = [np.where(bands[0][1] - output.low < output.high - bands[1][1], *bands)]
        return np.asarray(bands[0][1] + SDS[:, None] * np.abs(bands[0] - bands[0][1]))

    def _limit(self, o: int, side: float, level: float, cells: _Cells, scattered: _Cells | None) -> None:
        over = self.outputs[o].limit_over
        if over == WORST:
            if scattered is not None:  # its cases take the places of those without scatter
                self.limits.append(self._leads(o, side, level, scattered))
                replaced = (cells.cases[..., None] == scattered.cases[:, None]).any(2)
                cells = cells._replace(mean=np.where(replaced[..., None], -side * np.inf, cells.mean))
            self.limits.append(self._leads(o, side, level, cells))
            return
        below, mean, above = self.models.warps[o].forward(self._joined(o, over, 1.0, cells, scattered))[
            :, :, None
        ]
        number = -1 if over == MEAN else self.conditions.number_named(over)
        cases, sd = np.full((len(mean), 1), number), np.maximum(np.abs(above - below) / 2, KNOWN_SD)
        self.limits.append(self._leads(o, side, level, _Cells(cases, np.ones(cases.shape), mean, sd)))

    def _leads(self, o: int, side: float, level: float, cells: _Cells) -> Limit:
        deviations = np.zeros((*cells.cases.shape, len(self.conditions.deviating)))
        limit = Limit(o, side, level, cells.cases, np.empty(cells.cases.shape), deviations)
        margins, sd = _margins(limit, cells.mean), cells.sd.max(2)
        if margins.shape[2] == 1:  # every part is like the design as drawn
            limit.leads[:] = margins[..., 0] / sd
            rows = np.flatnonzero((limit.leads.min(1) < SAFE_SDS) & (self.parts is not None))
            self.least_leads[rows] = np.minimum(self.least_leads[rows], limit.leads[rows].min(1)[:, None])
            return limit
        ranges = np.ptp(margins, axis=2)
        limit.leads[:] = (margins.min(2) - 2.0 * ranges) / sd
        kinked = cells.cases.min() >= 0 and self.conditions.puts_a_kink_in(self.outputs[o])
        is_open = (limit.leads < SAFE_SDS) | (kinked & (ranges == 0))  # a plateau may end beyond the stencil
        for column in np.flatnonzero(is_open.any(0)).tolist():
            rows = np.flatnonzero(is_open[:, column])
            self._build(limit, rows, column, None if kinked else margins[rows, column], sd[rows, column])
        return limit

    def _build(self, limit: Limit, rows: Indices, column: int, margins: Array | None, sd: Array) -> None:
        """Work some leads out on the built parts, from the stencil's margins (n, points) if given."""
        assert self.parts is not None
        parts, cases = self.parts, limit.cases[rows, column, None]
        if margins is None:
            built = self._worked_out(limit, rows, cases, 0.0)
        else:
            built = margins.astype(np.float32) @ parts.interpolation
        checked = _least(built, parts.allowed + 1)[:, -CHECKED_PARTS:]
        at_checked, error = np.take_along_axis(built, checked, 1), np.zeros(len(rows))
        if cases.min() >= 0:
            mean, sds = self.believe(
                limit.output, self._points(rows, cases, parts.deviations[checked][:, None])
            )
            error, sd = (_margins(limit, mean[:, 0]) - at_checked).mean(1), sds[:, 0].mean(1)
        if margins is not None:
            built += error[:, None].astype(np.float32)
        elif self.outputs[limit.output].parts and len(flat := np.flatnonzero(sd < 2 * KNOWN_SD)):
            # The parts on a plateau tie, so the checked ones need not be those in doubt.
            doubted = self._worked_out(limit, rows[flat], cases[flat], FARTHEST_DRAW)
            lost = at_checked[flat, -1] - np.partition(doubted, parts.allowed)[:, parts.allowed]
            sd[flat] = np.maximum(lost / FARTHEST_DRAW, KNOWN_SD)
        limit.leads[rows, column] = (at_checked[:, -1] + error) / sd
        limit.deviations[rows, column] = parts.deviations[checked].mean(1)
        built /= sd[:, None].astype(np.float32)
        self.least_leads[rows] = np.minimum(self.least_leads[rows], built)

    def _worked_out(self, limit: Limit, rows: Indices, cases: Indices, doubt: float) -> Array:
        """A formula's margins (n, parts): the least, if what it needs is off by so many sd either way."""
        assert self.parts is not None
        models, parts, formula = self.models, self.parts, self.models.data.formulas[limit.output]
        stencil = self._points(rows, cases, parts.stencil)[:, 0]
        needed = [self.believe(models.data.positions[p], stencil) for p in formula.parts]
        found = np.full((len(rows), len(parts.deviations)), np.inf)
        for block in np.array_split(np.arange(len(rows)), -(-found.size // PARTS_AT_A_TIME)):
            points = self._points(rows[block], cases[block], parts.deviations).reshape(-1, stencil.shape[2])
            for signs in corners_of(len(needed)).T if doubt else [np.zeros(len(needed))]:
                values = [
                    (mean + sign * doubt * sd)[block] for sign, (mean, sd) in zip(signs, needed, strict=True)
                ]
                built = [
                    (each[:, :1] + (each - each[:, :1]) @ parts.interpolation).ravel() for each in values
                ]
                margins = _margins(
                    limit, models.on_scale(limit.output, models.work_out(formula, points, built))
                )
                found[block] = np.minimum(found[block], margins.reshape(len(block), -1))
        return found

    def joint_lead(self) -> Array:
        if self.parts is None or not self.limits:
            return np.full(len(self.designs), np.inf)
        last = _least(self.least_leads, self.parts.allowed + 1)[:, -1]
        return np.asarray(self.least_leads[np.arange(len(last)), last])

    def log_holds(self, joint: Array) -> Array:
        """The limits count as independent doubts, and the weakest one also bears the others' bad parts."""
        logs = np.zeros((len(self.outputs), len(self.designs)))
        least = np.full_like(logs, np.inf)
        for limit in self.limits:
            logs[limit.output] += log_ndtr(limit.leads).sum(1)
            least[limit.output] = np.minimum(least[limit.output], limit.leads.min(1))
        if self.parts is not None and self.limits:
            more = log_ndtr(np.minimum(joint, least.min(0))) - log_ndtr(least.min(0))
            logs[least.argmin(0), np.arange(len(more))] += more
        return np.asarray(logs)


class _Cells(NamedTuple):
    """One output's beliefs at n designs, in m cases each, at one point or those of the stencil."""

    cases: Indices  # (n, m)
    weights: Array  # (n, m)
    mean: Array  # (n, m, points)
    sd: Array
    read: Array | None = None  # (n, m, 1) exact readings, and else NaN


def assess(
    models: OutputModels,
    believe: Believe,
    designs: Array,
    cases: Sequence[Cases],
    known: Mapping[int, Array],
) -> Assessment:
    """`cases` follow the outputs. `known` has, by output, exact readings (n, all cases) and else NaN."""
    assessor = _Assessor(models, believe, designs)
    bands, rivals = zip(
        *(assessor.output(o, each, known.get(o)) for o, each in enumerate(cases)), strict=True
    )
    reliability, joint = (assessor.least_leads >= 0).mean(1), assessor.joint_lead()
    return Assessment(
        np.stack(bands, 1),
        assessor.log_holds(joint),
        reliability,
        assessor.limits,
        assessor.undefined,
        list(rivals),
        joint,
    )
