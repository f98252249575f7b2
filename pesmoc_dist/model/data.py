"""From the history to what the models are fitted to: inputs, values, variances and sources, as arrays."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pesmoc_dist.history.designs import UNPLACED
from pesmoc_dist.history.readings import FINE, Reading, Source
from pesmoc_dist.model.encoded import EncodedHistory, Measurement
from pesmoc_dist.model.observations import FEWEST_DESIGNS, TIED, UNBENT, Observations
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.problem import Output, Problem, Space
from pesmoc_dist.problem.space.formulas import Formula
from pesmoc_dist.problem.space.trials import TrialSpace

NOISE_CHANCE = 0.5  # of an output of which the config says nothing; with less, lucky readings pass for sure
RANDOM_NOISE_CHANCE = 0.9  # of an output of a task with a seed, which may give exact ones too
CONSTANT_SPAN = 1e-3  # how much an output that has always been the same may vary, as a share of its size
FIRST_DOUBT = 3.0  # the sd of an output with one reading, as a multiple of its size
FEWEST_LABELS = 4  # designs that have one, before two values are taken for a flag's
MOST_DOUBTFUL = 200  # readings of one output; the latest count
MOST_FAILING_CASES = 8
FLAG_ROOM = 10.0  # spans by which a limit moves out if no reading has broken it


@dataclass(frozen=True)
class OutputFormula:
    """An objective or constraint that is worked out from the parameters and the measured outputs."""

    formula: Formula
    sign: float  # -1 if it is maximised
    parts: tuple[int, ...]  # among the measured outputs
    part_signs: tuple[float, ...]
    space: TrialSpace

    def __call__(self, points: Array, parts: Sequence[Array]) -> Array:
        """From its parts' values (..., n). Both they and the result have the signs of minimised values."""
        outputs = {
            name: sign * values
            for name, sign, values in zip(self.formula.parts, self.part_signs, parts, strict=True)
        }
        shape = parts[0].shape if parts else len(points)
        return self.sign * np.broadcast_to(self.formula(self.space.table(points), outputs), shape)


class Series(NamedTuple):
    """What one source has read of one measured output."""

    source: Source
    number: int  # of its measurement; that of a source without a task lies beyond those
    data: Observations


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Among all outputs, the objectives come first and are minimised; each constraint is an interval."""

    series: list[list[Series]]  # of each measured output: the least faithful first, and the fine one last
    positions: list[int]  # the measured outputs' places among all outputs
    formulas: dict[int, OutputFormula]  # the others, by their places
    measurements: list[Measurement]
    task_measurements: Mask  # (tasks, measurements): which task makes which
    objectives: int
    limits: Array  # (all outputs, 2), infinite where open
    successes: dict[int, Observations]  # per task that has failed: 1 where it finished, -1 where it failed
    doubtful: dict[int, tuple[Array, Array]]  # per measured output: points and values of trials that failed
    designs: Array  # (n, d) the evaluated designs that matter most
    space: Space
    trial_space: TrialSpace
    wanted: tuple[Output, ...]  # all outputs, as the config has them
    deviating: Mask  # (all outputs,) whether it may differ from one built part to the next
    failing_cases: Indices  # some in which a trial has failed

    @property
    def outputs(self) -> list[Observations]:
        """The fine observations of each measured output."""
        return [each[-1].data for each in self.series]

    @property
    def coarse(self) -> dict[int, Measurement]:
        """The measurements of coarse tasks, by their numbers."""
        return {u: each for u, each in enumerate(self.measurements) if each.source is not FINE}

    @cached_property
    def constrained(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.limits).any(1))

    @property
    def exact(self) -> list[int]:
        """The outputs that follow from the parameters alone."""
        return [o for o, formula in self.formulas.items() if not formula.parts]

    @property
    def has_uncertain_formulas(self) -> bool:
        return any(formula.parts for formula in self.formulas.values())

    def measured_for(self, output: int) -> list[int]:
        """Among the measured outputs: this output itself, or the parts of its formula."""
        return (
            list(self.formulas[output].parts) if output in self.formulas else [self.positions.index(output)]
        )


def _flat_span(output: Output, value: float) -> float:
    """A constraint that is broken everywhere so far may hold elsewhere; other constants are believed."""
    violation = max(output.low - value, value - output.high)
    if violation > 0:
        return violation
    margin = -violation if output.constraint else abs(value)
    return CONSTANT_SPAN * (margin or abs(value) or 1.0)


def _with_doubt(output: Output, data: Observations) -> Observations:
    """Readings that are too few or too alike to show how an output varies leave only its size to go by."""
    if data.designs >= FEWEST_DESIGNS and not data.flat:
        return data
    size = max(np.abs(data.y).max(), *map(abs, output.thresholds.values()), 0.0) or 1.0
    by_size = FIRST_DOUBT * size * 0.5 ** (data.designs - 1) ** 2  # so five equal readings make a constant
    least_sd = float(np.hypot(by_size, FIRST_DOUBT * np.ptp(data.y)))
    noise_chance = 0.0 if data.flat and len(data.y) > 1 else data.noise_chance  # noise would have parted them
    return replace(data, least_sd=least_sd, bend_range=UNBENT, plain=True, noise_chance=noise_chance)


def _repeats_differ(by_design: Sequence[Sequence[Reading]]) -> bool:
    """By more than rounding."""
    values = [[reading.value for reading in readings] for readings in by_design]
    span = max(map(max, values)) - min(map(min, values))
    return any(max(each) - min(each) > TIED * span for each in values)


def _is_flag(output: Output, data: Observations) -> bool:
    """Whether a limit's readings, at several designs, say nothing but pass or fail."""
    values = np.unique(data.y)
    if output.objective or output.noise.sd or len(values) != 2 or data.designs < FEWEST_LABELS:
        return False
    return bool(((output.low <= values) & (values <= output.high)).sum() == 1)


def _model_limits(limits: Array, data: Observations) -> Array:
    """The limits, moved out where the good readings all lie right on one, as for `errors: {max: 0}`.

    A GP would give each of those an even chance. Halfway to the nearest bad reading it tells the two apart.
    """
    (low, high), y = limits, data.y
    if data.flag:  # its model tells them apart by itself, and needs only the limit that one value breaks
        return np.array([low, math.inf] if y.min() < low else [-math.inf, high])
    if ((low < y) & (y < high)).any() or np.isin(y, limits).sum() < 2:
        return limits
    breaches = np.maximum(low - y, y - high)
    room = breaches[breaches > 0].min() / 2 if breaches.any() else FLAG_ROOM * max(data.span, data.least_sd)
    return np.array([low - room, high + room])


def _inputs(encoded: EncodedHistory, rows: Indices) -> tuple[Array, Mask]:
    """Their points, and which inputs are ordered. If none has a setting, the model gets no input for it."""
    space = encoded.problem.trial_space
    dim = space.space.dim if encoded.bare[rows].all() else space.dim
    return encoded.inputs[rows, :dim], space.ordered[:dim]


def _observations(encoded: EncodedHistory, output: Output, source: Source) -> Observations | None:
    """None if the source has not read the output."""
    problem = encoded.problem
    own = encoded.bare if output.name in problem.shared_outputs else np.ones(len(encoded.designs), bool)
    by_row = {
        row: readings
        for row, design in enumerate(encoded.designs)
        if own[row] and (readings := design.readings.get(source, {}).get(output.name))
    }
    if not by_row:
        return None
    noisy = output.noise.learnt and _repeats_differ(list(by_row.values()))
    found = []
    for row, readings in by_row.items():
        if noisy or any(reading.variance for reading in readings):  # then repeats tell of the noise
            found += [(row, reading.value, reading.variance) for reading in readings]
        else:
            found.append((row, encoded.designs[row].values_by[source][output.name], 0.0))
    rows, values, variances = map(np.array, zip(*found, strict=True))
    # An objective's warp squeezes its bad end. Any other output's may squeeze either end.
    bend_range = (0.0 if output.objective else -math.inf), math.inf
    tasks = (
        each.task
        for each in encoded.measurements
        if (problem.measured[each.output], each.source) == (output, source)
    )
    random = output.noise.learnt and any(map(problem.is_random, tasks))
    learnt = output.noise.learnt or source == UNPLACED  # a setting that is not known acts like noise
    x, ordered = _inputs(encoded, rows)
    data = Observations(
        x=x,
        y=output.sign * values,
        variances=variances,
        noise_chance=1.0 if noisy else RANDOM_NOISE_CHANCE if random else NOISE_CHANCE if learnt else 0.0,
        ordered=ordered,
        random=random,
        overhang=problem.trial_space.overhang[:, : x.shape[1]],
        bend_range=UNBENT if variances.any() else bend_range,  # they hold on the output's own scale only
        flat_span=_flat_span(output, output.sign * values[0]),
        priority=encoded.places[rows].argsort(kind="stable"),
    )
    return _with_doubt(output, data)


def _series(encoded: EncodedHistory) -> list[list[Series]]:
    """Other studies come first, since no coarse task says how faithful they are."""
    measured = encoded.problem.measured
    pairs = [(each.output, each.source) for each in encoded.measurements]
    fine, coarse = range(len(measured)), range(len(measured), len(pairs))
    pairs += [(p, study) for study in encoded.studies for p in fine]
    series: list[list[Series]] = [[] for _ in measured]
    for number in (*range(coarse.stop, len(pairs)), *coarse, *fine):
        p, source = pairs[number]
        if data := _observations(encoded, measured[p], source):
            alone = source is FINE and not series[p]  # a link between sources needs values, not labels
            data = replace(data, flag=True) if alone and _is_flag(measured[p], data) else data
            series[p].append(Series(source, number, data))
    numbers = itertools.count(len(pairs))
    for source, study in reversed(encoded.related.items()):
        for output, own, number in zip(study.problem.measured, series, numbers, strict=False):
            found = filter(None, (_observations(study, output, each) for each in (FINE, UNPLACED)))
            if (data := max(found, key=lambda each: len(each.y), default=None)) and not own[-1].data.flag:
                own.insert(0, Series(source, number, data))
    return series


def _successes(encoded: EncodedHistory, task: str) -> Observations | None:
    """1 where the task gave its outputs, and -1 where it failed or one before it did; None if none has."""
    problem = encoded.problem
    own = encoded.bare if task in problem.shared_tasks else encoded.placed
    failed = own & [design.has_failed(task, problem) for design in encoded.designs]
    if not failed.any():
        return None
    gave = np.array([not design.lacks(task, problem) for design in encoded.designs])
    for coarse in (name for name, other in problem.tasks.items() if other.approximates == task):
        coarse_failed = np.array([design.has_failed(coarse, problem) for design in encoded.designs])
        # Both tasks fail, and never only the coarse one so far, so its many results map the failures of both.
        if not (coarse_failed & gave).any():
            failed |= coarse_failed
            gave |= [not design.lacks(coarse, problem) for design in encoded.designs]
    rows = np.flatnonzero((failed | gave) & own)
    x, ordered = _inputs(encoded, rows)
    return Observations(
        x=x,
        y=np.where(failed[rows], -1.0, 1.0),
        variances=np.zeros(len(rows)),
        noise_chance=1.0,
        ordered=ordered,
        plain=True,
        priority=encoded.places[rows].argsort(),
    )


def _doubtful(encoded: EncodedHistory) -> dict[int, tuple[Array, Array]]:
    found = {}
    for p, output in enumerate(encoded.problem.measured):
        readings = [
            (row, reading.value)
            for row, design in enumerate(encoded.designs)
            for reading in design.doubtful
            if reading.output == output.name and output.name not in design.values
        ]
        if readings:
            rows, values = map(np.array, zip(*readings[-MOST_DOUBTFUL:], strict=True))
            found[p] = encoded.inputs[rows], output.sign * values
    return found


def _formulas(problem: Problem) -> dict[int, OutputFormula]:
    index = {output.name: p for p, output in enumerate(problem.measured)}
    formulas = {}
    for o, output in enumerate(problem.outputs):
        if output.formula is not None:
            parts = tuple(index[name] for name in output.formula.parts)
            signs = tuple(problem.measured[p].sign for p in parts)
            formulas[o] = OutputFormula(output.formula, output.sign, parts, signs, problem.trial_space)
    return formulas


def training_data(encoded: EncodedHistory) -> TrainingData:
    """Every measured output must have a fine reading."""
    problem, limits, series = encoded.problem, encoded.limits.copy(), _series(encoded)
    positions = [o for o, output in enumerate(problem.outputs) if output.formula is None]
    for o, of_output in zip(positions, series, strict=True):
        limits[o] = _model_limits(limits[o], of_output[-1].data)
    successes = {t: labels for t, task in enumerate(encoded.tasks) if (labels := _successes(encoded, task))}
    has_results = np.array([any(v for s, v in d.values_by.items() if s is not FINE) for d in encoded.designs])
    has_results |= ~np.isnan(encoded.values[:, positions]).all(1)
    failing = Counter(
        problem.conditions.number_of(design.params) or 0 for design in encoded.designs if design.failed
    )
    return TrainingData(
        series=series,
        positions=positions,
        formulas=_formulas(problem),
        measurements=encoded.measurements,
        task_measurements=encoded.task_measurements,
        objectives=len(problem.objectives),
        limits=limits,
        successes=successes,
        doubtful=_doubtful(encoded),
        designs=encoded.x[encoded.leading_designs(encoded.inside & has_results)],
        space=problem.space,
        trial_space=problem.trial_space,
        wanted=problem.outputs,
        deviating=np.array([problem.deviates(output) for output in problem.outputs]),
        failing_cases=np.array([case for case, _ in failing.most_common(MOST_FAILING_CASES)], dtype=int),
    )
