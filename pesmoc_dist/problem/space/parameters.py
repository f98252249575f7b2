"""The two sorts of parameter, each with its map to and from columns of the unit cube."""

from __future__ import annotations

import math
import unicodedata
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.errors import ProblemError, shown, suggestion
from pesmoc_dist.problem.expressions.term import Term

Choice = str | int | float | bool

# A value this close to the grid, in steps, is on it: 0.1 + 0.2 means 0.3.
DUST = 1e-9
# The largest power of ten that a float holds exactly.
EXACT_DIGITS = 22


@dataclass(frozen=True)
class _Common:
    """What any sort of parameter may have."""

    name: str
    _: KW_ONLY
    unit: str | None = None
    format: str | None = None  # as for Python's format()
    when: str | None = None  # the parameter is absent from designs for which this does not hold
    was: Any = None  # its value in trials from before it was added

    def formats(self) -> dict[str, str]:
        """Those of the names of `terms` that have one."""
        return {} if self.format is None else {self.name: self.format}

    def column(self, name: str, chosen: NDArray[Any]) -> NDArray[Any]:
        """What one of the names of `terms` stands for, given the parameter's own values."""
        return chosen

    def _options(self) -> dict[str, Any]:
        options = {"unit": self.unit, "format": self.format, "when": self.when, "was": self.was}
        return {key: value for key, value in options.items() if value is not None}


@dataclass(frozen=True)
class Numeric(_Common):
    """A number from `low` to `high`; with a `step`, only low + k * step. An integer always has a step."""

    low: float
    high: float
    log: bool = False
    step: float | None = None
    integer: bool = False
    width: ClassVar[int] = 1
    dtype: ClassVar[type] = float
    ordered: ClassVar[tuple[bool]] = (True,)
    absent_place: ClassVar[float] = 0.5  # as near as can be to all of its values

    @property
    def kind(self) -> str:
        return "integer" if self.integer else "continuous" if self.step is None else "stepped"

    @property
    def first(self) -> float:
        return int(self.low) if self.integer else self.low

    @cached_property
    def size(self) -> int | None:
        if self.step is None:
            return None
        low, high, step = (Decimal(repr(number)) for number in (self.low, self.high, self.step))
        return math.floor((high - low) / step + Decimal(0 if self.integer else DUST)) + 1

    def terms(self) -> dict[str, Term]:
        """The names that it gives to expressions."""
        return {self.name: Term.named(self.name, integer=self.integer, optional=bool(self.when))}

    def coerce(self, value: Any) -> float:
        number = values.whole(value) if self.integer else values.number(value)
        if self.log and number <= 0:
            raise ProblemError(f"{shown(value)} has no place on a log scale. Use a number above 0.")
        if self.step is None or self.integer:
            return number
        nearest = float(self._nearest(np.array([number]))[0])
        return nearest if abs(nearest - number) <= DUST * self.step else number

    def contains(self, value: float) -> bool:
        return self.low <= value <= self.high and bool(self._nearest(np.array([float(value)]))[0] == value)

    def encode(self, numbers: Any) -> Array:
        """Values (n,) to columns (n, 1)."""
        scale = np.log if self.log else np.asarray
        low, high = scale(np.array([self.low, self.high], dtype=float))
        return ((scale(np.asarray(numbers, dtype=float)) - low) / (high - low))[:, None]

    def decode(self, block: Array) -> Array:
        """Columns (n, 1) to values (n,), within the bounds and on the grid."""
        share = np.clip(block[:, 0], 0.0, 1.0)
        return self._nearest(np.where(share == 1.0, self.high, np.minimum(self.unbounded(share), self.high)))

    def unbounded(self, share: Array) -> Array:
        """The inverse of `encode`, also beyond the bounds and off the grid."""
        if self.log:
            return self.low * np.exp(share * (math.log(self.high) - math.log(self.low)))
        return self.low + share * (self.high - self.low)

    def snap(self, block: Array) -> Array:
        return np.clip(block if self.step is None else self.encode(self.decode(block)), 0.0, 1.0)

    def spread(self, uniform: Array) -> Array:
        """Uniform draws (n,) to columns. Plain rounding would give a grid's ends half their share."""
        if self.size is None or self.log:
            return self.snap(uniform[:, None])
        return self.at(np.minimum(np.floor(uniform * self.size), self.size - 1))

    def at(self, index: NDArray[Any]) -> Array:
        """The columns of the grid's points with these numbers."""
        return np.clip(self.encode(self._grid_values(index)), 0.0, 1.0)

    def _nearest(self, numbers: Array) -> Array:
        if self.step is None or self.size is None:
            return numbers
        return self._grid_values(np.clip(np.rint((numbers - self.low) / self.step), 0, self.size - 1))

    def _grid_values(self, index: NDArray[Any]) -> Array:
        """low + index * step in decimal arithmetic, so that 0.2 + 2 * 0.05 is exactly 0.3."""
        low, step = Decimal(repr(self.low)).normalize(), Decimal(repr(self.step)).normalize()
        digits = max(0, -int(low.as_tuple().exponent), -int(step.as_tuple().exponent))
        if digits <= EXACT_DIGITS and max(abs(self.low), abs(self.high)) * 10**digits < 2**52:
            numbers = (float(low.scaleb(digits)) + index * float(step.scaleb(digits))) / float(10**digits)
        else:
            distinct, inverse = np.unique(index, return_inverse=True)
            numbers = np.array([float(low + int(k) * step) for k in distinct])[inverse]
        return np.minimum(numbers, self.high)

    def to_dict(self) -> dict[str, Any]:
        config: dict[str, Any] = {"low": self.low, "high": self.high}
        if self.integer:
            config["type"] = "int"
        if self.step != (1 if self.integer else None):
            config["step"] = self.step
        return config | ({"log": True} if self.log else {}) | self._options()


@dataclass(frozen=True)
class Categorical(_Common):
    """One of `choices`, which have no order. Each choice has a column of its own."""

    choices: tuple[Choice, ...]
    kind: ClassVar[str] = "categorical"
    dtype: ClassVar[type] = object

    @property
    def size(self) -> int:
        return len(self.choices)

    @property
    def first(self) -> Choice:
        return self.choices[0]

    @property
    def width(self) -> int:
        return len(self.choices)

    @property
    def ordered(self) -> NDArray[np.bool_]:
        return np.zeros(self.width, dtype=bool)

    @property
    def absent_place(self) -> float:
        return 1 / self.width

    def terms(self) -> dict[str, Term]:
        text = any(isinstance(choice, str) for choice in self.choices)
        integer = all(isinstance(choice, int) for choice in self.choices)
        term = Term.named(
            self.name, options=self.choices, text=text, integer=integer, optional=bool(self.when)
        )
        return {self.name: term}

    def coerce(self, value: Any) -> Choice:
        """The choice that is meant, also in the form that a spreadsheet gave it: 4.0, '4' or 'TRUE'."""
        value = values.python_scalar(value)
        if isinstance(value, Choice):
            if value in self._numbers:
                return self.choices[self._numbers[value]]
            if len(alike := self._by_gist.get(_gist(value), [])) == 1:
                return alike[0]
        raise ProblemError(f"{shown(value)} {self._stranger()}. {suggestion(value, self.choices)}")

    def contains(self, value: Choice) -> bool:
        return value in self.choices

    def encode(self, chosen: Any) -> Array:
        rows = [[value == choice for choice in self.choices] for value in chosen]
        return np.array(rows, dtype=float).reshape(-1, self.width)

    def decode(self, block: Array) -> NDArray[np.object_]:
        return self._names[self._nearest(block)]

    def snap(self, block: Array) -> Array:
        return self.at(self._nearest(block))

    def spread(self, uniform: Array) -> Array:
        return self.at(np.minimum((uniform * self.size).astype(int), self.size - 1))

    def at(self, index: NDArray[Any]) -> Array:
        return np.eye(self.width)[index]

    def to_dict(self) -> dict[str, Any]:
        return {"choices": list(self.choices)} | self._options()

    def _stranger(self) -> str:
        """What is said of a value that is no choice."""
        return "is not among the choices"

    def _nearest(self, block: Array) -> NDArray[np.intp]:
        return block.argmax(axis=1)

    @cached_property
    def _names(self) -> NDArray[np.object_]:
        return np.array(self.choices, dtype=object)

    @cached_property
    def _numbers(self) -> dict[Choice, int]:
        return {name: number for number, name in enumerate(self.choices)}

    @cached_property
    def _by_gist(self) -> dict[Choice, list[Choice]]:
        names: dict[Choice, list[Choice]] = {}
        for name in self.choices:
            names.setdefault(_gist(name), []).append(name)
        return names


Parameter = Numeric | Categorical


def _gist(value: Choice) -> Choice:
    """What is left of a choice once a spreadsheet has changed its type or its letter case."""
    with suppress(ProblemError):
        return values.number(value)
    word = " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())
    return values.TRUTHS.get(word, word)
