"""Stand-ins: numbers such as 1e50 or -999, which a simulator gives in place of a result.

One of them would set the scale of its output's model and flatten every real difference. So it counts as a
failure of its trial. Size alone does not tell it from a real value, since outputs may span decades. It must
also look typed in, or come back to the last digit, and lie much further out than the other readings' tail.
Nothing is stored: a reading counts again once others come near it. Where the config lists an output's
`stand_ins`, nothing is guessed.
"""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.problem import Problem, Space
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.problem.wording import trials

NINES = frozenset(
    [float("9" * digits + "." + "9" * decimals) for digits in range(3, 16) for decimals in range(4)]
    + [999.25, 2.0**31 - 1, 2.0**31, 2.0**32 - 1]  # well logs' null, and the ends of integer types
)
TYPED = NINES | {float(f"1e{power}") for power in range(3, 309)} | {99.0, 99.9, 99.99}
_NINES, _TYPED = np.array(sorted(NINES)), np.array(sorted(TYPED))

# How far beyond the ordinary readings a value must lie, as a multiple of their size:
FAR_IF_TYPED = 3.0
FAR_IF_AT_A_BOUND = 30.0  # for a power of ten, since a round design may well give a round result
FAR = 100.0  # it is merely short or repeated, or all the readings are short
ASTRONOMIC, ASTRONOMIC_JUMP = 1e15, 1e9  # past such a size and such a jump, the digits do not matter
NEVER_REAL = 1e30  # for a typed value with nothing to compare it with
USUAL_TAIL = 4.0  # the largest reading over the median one, beyond which an output spans decades
FEWEST_ORDINARY = 3
NEAR = 0.01  # nines among readings with many digits are stand-ins, unless one lies within this share
RECHECK_GROWTH = 1.05


@dataclass(frozen=True)
class StandIn:
    """One value of one output, and the evaluations that gave it."""

    output: str
    value: float
    trials: tuple[int, ...]
    listed: bool = False  # under `stand_ins` in the config, and so no guess

    def __str__(self) -> str:
        reading = f"{self.output} = {self.value:.10g} ({trials(self.trials)})"
        if self.listed:
            return f"{reading} is listed under stand_ins, so the search takes it for a failure."
        return (
            f"{reading} looks like a stand-in for a missing result, so the search takes it for a failure. If "
            f"it is a real value, write `stand_ins: {{{self.output}: []}}` in the config."
        )


def _within_digits(values: Array, digits: int) -> Mask:
    """Which values have at most this many significant digits."""
    sizes = np.maximum(np.abs(values), 1e-290)
    scaled = sizes / 10.0 ** (np.floor(np.log10(sizes)) - digits + 1)
    return np.asarray(np.abs(scaled - np.round(scaled)) < 1e-7)


def _astronomic(values: Array) -> Mask:
    sizes = np.abs(values)
    ordered = np.sort(sizes[sizes > 0])
    jumps = np.flatnonzero((ordered[1:] >= ASTRONOMIC) & (ordered[1:] / ASTRONOMIC_JUMP > ordered[:-1]))
    above = [ordered[jump + 1] for jump in jumps if 2 * (jump + 1) >= len(ordered)]
    return np.asarray(sizes >= min(above, default=np.inf))


def _distances_needed(values: Array, at_bounds: Mask, ordinary: Array) -> Array:
    """For each value, how far out it must lie to be a stand-in."""
    typed, nines = np.isin(np.abs(values), _TYPED), np.isin(np.abs(values), _NINES)
    wrong_sign = (np.sign(values) != np.sign(ordinary.min())) & (np.sign(values) != np.sign(ordinary.max()))
    if len(ordinary) >= FEWEST_ORDINARY and _within_digits(ordinary, 2).mean() < 0.5:
        plausible = at_bounds & ~nines & ~wrong_sign
        needed = np.where(typed, np.where(plausible, FAR_IF_AT_A_BOUND, FAR_IF_TYPED), FAR)
    else:
        needed = np.where(nines & wrong_sign, FAR_IF_TYPED, FAR)
    sizes = np.abs(ordinary[ordinary != 0])
    tail = sizes.max() / np.median(sizes) / USUAL_TAIL if len(sizes) else 1.0
    return np.where(wrong_sign, needed, needed * max(tail, 1.0))


def _lone_nines(values: Array, ordinary: Array) -> Mask:
    """Such as -999 among readings from -1700.23 to -12.057: in range, but no computed number."""
    lone = np.isin(np.abs(values), _NINES)
    if len(ordinary) < FEWEST_ORDINARY or _within_digits(ordinary, 4).mean() >= 0.5:
        return np.zeros_like(lone)
    for i in np.flatnonzero(lone):
        lone[i] = np.abs(ordinary - values[i]).min() > NEAR * abs(values[i])
    return lone


def stand_in_values(readings: Iterable[float], at_bounds: Collection[float] = ()) -> frozenset[float]:
    """Those of one output's readings that are stand-ins. The values `at_bounds` came from nowhere else."""
    values, counts = np.unique(np.fromiter(readings, float), return_counts=True)
    astronomic, typed = _astronomic(values), np.isin(np.abs(values), _TYPED)
    suspect = astronomic | typed | (counts > 1) | _within_digits(values, 2)
    if (~suspect).sum() < FEWEST_ORDINARY:  # counts, flags or prices: short and repeated by nature
        suspect = astronomic | typed
    ordinary = values[~suspect]
    if len(ordinary) == 0:
        return frozenset(values[astronomic | (np.abs(values) >= NEVER_REAL)].tolist())
    with np.errstate(over="ignore"):
        size = max(np.ptp(ordinary), np.abs(ordinary).max()) or 1.0
        distances = np.maximum(ordinary.min() - values, values - ordinary.max()) / size
        far = distances > _distances_needed(values, np.isin(values, list(at_bounds)), ordinary)
    return frozenset(values[astronomic | far | _lone_nines(values, ordinary)].tolist())


def _at_a_bound(evaluation: Evaluation, space: Space) -> bool:
    return any(
        isinstance(p, Numeric) and evaluation.params[p.name] in (p.low, p.high) for p in space.parameters
    )


def _choices(evaluation: Evaluation, space: Space) -> set[tuple[Any, ...]]:
    """Its design, the value of each parameter that has only some, and its catalogue rows' cells."""
    params = evaluation.params
    found: set[tuple[Any, ...]] = {tuple(params.items())}
    for p in space.parameters:
        if p.size is not None or params[p.name] is None:
            found.add((p.name, params[p.name]))
        if isinstance(p, Catalogue) and params[p.name] is not None:
            found.update((p.name, *cell) for cell in p.row(params[p.name]).items())
    return found


def _recurs_for_one_choice(name: str, value: float, evaluations: list[Evaluation], space: Space) -> bool:
    """As a material's constant does. That is no sign that someone typed it in."""
    givers = [_choices(e, space) for e in evaluations if e.values[name] == value]
    shared = set.intersection(*givers)
    return len(givers) > 1 and any(shared and not shared <= _choices(e, space) for e in evaluations)


def _guess(name: str, evaluations: list[Evaluation], space: Space) -> frozenset[float]:
    readings = [e.values[name] for e in evaluations]
    inner = {
        e.values[name] for e in evaluations if abs(e.values[name]) in TYPED and not _at_a_bound(e, space)
    }
    at_bounds = {value for value in readings if abs(value) in TYPED} - inner
    found = stand_in_values(readings, at_bounds)
    if once := {value for value in found if _recurs_for_one_choice(name, value, evaluations, space)}:
        return stand_in_values([*once, *(value for value in readings if value not in once)], at_bounds)
    return found


class Known(NamedTuple):
    """The values that are stand-ins, by output."""

    listed: dict[str, tuple[float, ...]]
    guessed: dict[str, frozenset[float]]  # only the outputs that have any

    def outputs(self, evaluation: Evaluation) -> list[str]:
        """A number that gives itself away in one output is a stand-in in the evaluation's others too."""
        values = evaluation.values if evaluation.status != "withdrawn" and not evaluation.constants else {}
        found = {abs(values[name]) for name, known in self.guessed.items() if values.get(name) in known}
        return [
            name
            for name, value in values.items()
            if (value in self.listed[name] if name in self.listed else abs(value) in found)
        ]


def _known(evaluations: Iterable[Evaluation], problem: Problem) -> Known:
    """What a failed trial printed is no guide to an output's ordinary range."""
    listed = {output.name: output.stand_ins for output in problem.measured if output.stand_ins is not None}
    by_output: dict[str, list[Evaluation]] = {}
    for evaluation in (each for each in evaluations if not each.constants):
        for name in evaluation.values.keys() - listed.keys() if evaluation.status == "done" else ():
            by_output.setdefault(name, []).append(evaluation)
    guesses = {name: _guess(name, givers, problem.space) for name, givers in by_output.items()}
    return Known(listed, {name: found for name, found in guesses.items() if found})


def _screened(evaluation: Evaluation, outputs: list[str]) -> Evaluation:
    readings = tuple(reading for reading in evaluation.readings if reading.output not in outputs)
    error = evaluation.error or f"output {outputs[0]!r} is a stand-in"
    return replace(evaluation, status="failed", readings=readings, error=error)


def stand_ins(history: History) -> list[StandIn]:
    """In the order in which they first came."""
    known = _known(history, history.problem)
    trials: dict[tuple[str, float], list[int]] = {}
    for evaluation in history if any(known) else ():
        for name in known.outputs(evaluation):
            trials.setdefault((name, evaluation.values[name]), []).append(evaluation.id)
    return [StandIn(name, value, tuple(ids), name in known.listed) for (name, value), ids in trials.items()]


def without_stand_ins(history: History, found: list[StandIn] | None = None) -> History:
    """The history with those readings gone and their evaluations failed; itself if it has none."""
    outputs: dict[int, list[str]] = {}
    for stand_in in stand_ins(history) if found is None else found:
        for id in stand_in.trials:
            outputs.setdefault(id, []).append(stand_in.output)
    if not outputs:
        return history
    screened = history.snapshot()
    screened.evaluations |= {id: _screened(history.evaluations[id], names) for id, names in outputs.items()}
    return screened


class StandInScreen:
    """`without_stand_ins`, with one warning for each."""

    def __init__(self) -> None:
        self._named: set[tuple[str, float]] = set()

    def __call__(self, history: History) -> History:
        found = stand_ins(history)
        for stand_in in found:
            if (key := (stand_in.output, stand_in.value)) not in self._named:
                self._named.add(key)
                logging.getLogger("pesmoc_dist").warning("%s", stand_in)
        return without_stand_ins(history, found)


class StandInWatch:
    """Follows a run's evaluations one by one, and goes through them all only when that may tell something."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._evaluations: dict[int, Evaluation] = {}
        self._known = _known((), problem)
        self._largest: dict[str, float] = {}  # of the sound readings, when last checked
        self._surprises: Counter[tuple[str, float]] = Counter()
        self._checked = 0

    def take(self, evaluation: Evaluation) -> bool:
        """Whether this changed which values are stand-ins."""
        self._evaluations[evaluation.id] = evaluation
        surprising = [self._surprising(name, value) for name, value in evaluation.values.items()]
        if not any(surprising) and len(self._evaluations) < RECHECK_GROWTH * self._checked:
            return False
        before, self._known = self._known, _known(self._evaluations.values(), self._problem)
        self._checked, self._largest = len(self._evaluations), {}
        for each in self._evaluations.values():
            for name, value in self.screened(each).values.items() if each.status == "done" else ():
                self._largest[name] = max(abs(value), self._largest.get(name, 0.0))
        return self._known != before

    def screened(self, evaluation: Evaluation) -> Evaluation:
        outputs = self._known.outputs(evaluation)
        return _screened(evaluation, outputs) if outputs else evaluation

    def _surprising(self, name: str, value: float) -> bool:
        if abs(value) not in TYPED and abs(value) <= FAR_IF_TYPED * self._largest.get(name, 0.0):
            return False
        self._surprises[name, value] += 1
        return self._surprises[name, value] <= 2  # a second time may tell, a third cannot
