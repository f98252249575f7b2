"""What a design meets once it is built: load cases, scatter, and inputs that nobody chooses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import values
from pesmoc_dist.problem.columns import CASE_COLUMN
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.records import CASE, MEAN, RELIABILITY, WEIGHT, WORST, Output
from pesmoc_dist.problem.space.parameters import Categorical, Choice, Numeric

MOST_ONE_HOT = 12  # names, each with a column of its own; more of them share that many columns
LOG_FROM = 100.0  # the ratio of a case value's ends, from which the models see its logarithm
REACH = 3.5  # sd to either side of its mean, within which the search sets a normal input
UNIFORM_END = math.sqrt(3.0)  # in sd


@dataclass(frozen=True)
class Scatter:
    """A random deviation: normal with the sd `size`, or uniform within that much to either side."""

    size: float
    percent: bool = False  # whether `size` is a percentage of the value
    uniform: bool = False

    def deviations(self, shares: Array) -> Array:
        """Its quantiles, in sd."""
        from scipy.special import ndtri

        return UNIFORM_END * (2.0 * shares - 1.0) if self.uniform else np.asarray(ndtri(shares))

    def moved(self, value: Any, deviations: Any) -> Any:
        """The value, off by so many sd."""
        size = self.size * abs(value) / 100 if self.percent else self.size
        return value + deviations * size / (UNIFORM_END if self.uniform else 1.0)

    def to_config(self) -> Any:
        size = f"{self.size!r}%" if self.percent else self.size
        return {"within": size} if self.uniform else size


@dataclass(frozen=True, kw_only=True)
class Uncertain(Numeric):
    """An input that nobody chooses. `low` and `high` bound what the search tries."""

    mean: float
    scatter: Scatter

    @classmethod
    def normal(cls, name: str, mean: float, sd: float) -> Uncertain:
        return cls(name, mean - REACH * sd, mean + REACH * sd, mean=mean, scatter=Scatter(sd))

    @classmethod
    def between(cls, name: str, low: float, high: float) -> Uncertain:
        return cls(name, low, high, mean=(low + high) / 2, scatter=Scatter((high - low) / 2, uniform=True))

    @property
    def first(self) -> float:
        return self.mean

    def to_dict(self) -> dict[str, Any]:
        normal = {"mean": self.mean, "sd": self.scatter.size}
        return ({"low": self.low, "high": self.high} if self.scatter.uniform else normal) | self._options()


@dataclass(frozen=True)
class CaseInput(Categorical):
    """Something that the cases set. `choices` are the values that they give it."""

    modelled: bool = True  # not so a name, where the cases are many and their values tell them apart

    @cached_property
    def numeric(self) -> bool:
        return self.name != CASE and not any(isinstance(each, str | bool) for each in self.choices)

    @cached_property
    def text(self) -> bool:
        return any(isinstance(each, str) for each in self.choices)

    @property
    def width(self) -> int:
        if (self.size == 1 and not self.numeric) or not self.modelled:
            return 0
        return 1 if self.numeric else min(self.size, MOST_ONE_HOT)

    @property
    def ordered(self) -> Any:
        return np.full(self.width, self.numeric)

    def coerce(self, value: Any) -> Choice:
        """A result may have been made at a number that no case has. It then only informs the models."""
        if not self.numeric:
            return super().coerce(value)
        if (number := values.number(value)) in self._numbers:
            return self.choices[self._numbers[number]]
        return next(
            (each for each in self.choices if math.isclose(float(each), number, rel_tol=1e-9)), number
        )

    def has_place(self, value: Any) -> bool:
        """Whether the models can tell where this value lies among the others."""
        if self.numeric:
            return isinstance(value, int | float) and (value > 0 or not self._logarithmic)
        return value in self._numbers or (value is not None and not self.modelled)

    def encode(self, chosen: Any) -> Array:
        """What has no place lies in the middle."""
        out = np.full((len(chosen), self.width), 0.5)
        placed = np.array(list(map(self.has_place, chosen)), bool)
        known = [value for value, has in zip(chosen, placed, strict=True) if has]
        if self.numeric:
            scale = np.log if self._logarithmic else np.asarray
            ends, numbers = scale(np.array(self.choices, float)), scale(np.array(known, float))
            out[placed, 0] = (numbers - ends.min()) / (np.ptp(ends) or abs(ends[0]) or 1.0)
        elif self.width:
            out[placed] = self._codes[[self._numbers[value] for value in known]]
        return out

    @cached_property
    def _logarithmic(self) -> bool:
        numbers = np.array(self.choices, float)
        return bool(numbers.min() > 0 and numbers.max() >= LOG_FROM * numbers.min())

    @cached_property
    def _codes(self) -> Array:
        """Many names get scattered corners of a cube, so that their order in the list implies no likeness."""
        if self.size <= MOST_ONE_HOT:
            return np.eye(self.size)
        corners = np.random.default_rng(0).permutation(2**MOST_ONE_HOT)[: self.size]
        return np.asarray(corners[:, None] >> np.arange(MOST_ONE_HOT) & 1, dtype=float)

    def _stranger(self) -> str:
        return "is in no case"


@dataclass(frozen=True)
class Case:
    name: str
    values: dict[str, Choice] = field(hash=False)  # what the simulator gets, with a name that the user gave
    weight: float = 1.0


@dataclass(frozen=True)
class Conditions:
    """All empty for a nominal problem.

    Attributes:
        cases: In the config's order.
        grid: The lists whose combinations they are, if they were given so.
        uncertain: The inputs that nobody chooses.
        scatter: By parameter, how it deviates as built.
        reliability: The share of built parts that must meet every limit.
    """

    cases: tuple[Case, ...] = ()
    grid: dict[str, list[Choice]] = field(default_factory=dict)
    uncertain: tuple[Uncertain, ...] = ()
    scatter: dict[str, Scatter] = field(default_factory=dict)
    reliability: float = RELIABILITY

    @cached_property
    def case_inputs(self) -> tuple[CaseInput, ...]:
        names = list(self.cases[0].values) if self.cases else []
        # Where they are few, a simulator may well do more with a name than the numbers beside it show.
        by_name = len(self.cases) <= MOST_ONE_HOT or len(self._by_values) < len(self.cases)
        return tuple(
            CaseInput(name, tuple(dict.fromkeys(c.values[name] for c in self.cases)), name != CASE or by_name)
            for name in names
        )

    @cached_property
    def inputs(self) -> tuple[CaseInput | Uncertain, ...]:
        """What a trial gets beside its design. Together, their values are its *setting*."""
        return *self.case_inputs, *self.uncertain

    @cached_property
    def deviating(self) -> dict[str, Scatter]:
        """All that differs from one built part to the next: scattered parameters, then uncertain inputs."""
        return self.scatter | {each.name: each.scatter for each in self.uncertain}

    @cached_property
    def weights(self) -> Array:
        """The cases' shares. A problem without any has one."""
        weights = np.array([case.weight for case in self.cases] or [1.0])
        return np.asarray(weights / weights.sum())

    def number_of(self, params: Mapping[str, Any]) -> int | None:
        """The place of the case that has these values, if there is one."""
        return self._numbers.get(tuple(params.get(each.name) for each in self.case_inputs))

    def case_of(self, params: Mapping[str, Any]) -> str | None:
        """The name of that case."""
        number = self.number_of(params) if self.cases else None
        return None if number is None else self.cases[number].name

    @cached_property
    def names(self) -> dict[str, int]:
        """The cases' names, each with its place."""
        return {case.name: number for number, case in enumerate(self.cases)}

    def number_named(self, name: Any) -> int:
        if (text := values.text(name)) not in self.names:
            raise ProblemError(f"{shown(name)} is no case. {suggestion(text, self.names)}")
        return self.names[text]

    def named_by(self, output: Output) -> list[int]:
        """The cases that an `over` of it names."""
        return [self.number_named(name) for name in sorted(output.overs - {MEAN, WORST})]

    def counts(self, case: int, output: Output) -> bool:
        """Whether the output's value in this case matters."""
        overs = output.overs
        return WORST in overs or bool(MEAN in overs and self.weights[case]) or case in self.named_by(output)

    def puts_a_kink_in(self, output: Output) -> bool:
        """Whether it is a formula that may have a kink or a step from one built part to the next."""
        moving = (*output.parts, *self.deviating)
        return output.formula is not None and not output.formula.kinks.isdisjoint(moving)

    def whole_setting(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The setting among these values, for which a case's name may stand. Raises if any is amiss."""
        setting = {}
        for each in self.inputs:
            if (value := given.get(each.name, each.was)) is not None:
                with about(each.name):
                    setting[each.name] = each.coerce(value)
        if case := self._case_meant(given, setting):
            for key, value in case.values.items():
                if setting.setdefault(key, value) != value:
                    raise ProblemError(
                        f"{key}: the case {shown(case.name)} has {shown(value)}, not {shown(setting[key])}. "
                        "Correct one of the two."
                    )
        if missing := [each for each in self.inputs if each.name not in setting]:
            remedy = f", or name the case under {CASE_COLUMN}" * isinstance(missing[0], CaseInput)
            raise ProblemError(f"{missing[0].name!r} is missing. Give the value that was simulated{remedy}.")
        return {each.name: setting[each.name] for each in self.inputs}

    def known_setting(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """As much of a setting as these values give. Text that no case has any more stays as it is."""
        setting: dict[str, Any] = {}
        for each in self.inputs:
            if (value := given.get(each.name, each.was)) is not None:
                setting |= {each.name: value} if isinstance(each, CaseInput) and each.text else {}
                with suppress(ProblemError):
                    setting[each.name] = each.coerce(value)
        if CASE not in setting and (case := self._only_case_with(setting)):
            setting |= case.values
        return {each.name: setting[each.name] for each in self.inputs if each.name in setting}

    def _case_meant(self, given: Mapping[str, Any], setting: Mapping[str, Any]) -> Case | None:
        for key in (CASE_COLUMN, CASE):
            if key in given and key not in setting:
                with about(key):
                    return self.cases[self.number_named(given[key])]
        # In a grid, `case` may be one list among others, and then names no case by itself.
        number = self.names.get(str(setting[CASE])) if CASE in setting else None
        return self._only_case_with(setting) if number is None else self.cases[number]

    def _only_case_with(self, setting: Mapping[str, Any]) -> Case | None:
        """The one case that has all these values, whatever its name."""
        fitting = self._by_values.get(
            tuple(setting.get(e.name) for e in self.case_inputs if e.name != CASE), []
        )
        return fitting[0] if len(fitting) == 1 and fitting[0].values.keys() != {CASE} else None

    @cached_property
    def _by_values(self) -> dict[tuple[Any, ...], list[Case]]:
        """The cases, by their values without their names."""
        found: dict[tuple[Any, ...], list[Case]] = {}
        for case in self.cases:
            found.setdefault(tuple(v for name, v in case.values.items() if name != CASE), []).append(case)
        return found

    def setting(self, case: int) -> dict[str, Any]:
        """That case's values, with the uncertain inputs at their means."""
        return (self.cases[case].values if self.cases else {}) | {u.name: u.mean for u in self.uncertain}

    @cached_property
    def _numbers(self) -> dict[tuple[Any, ...], int]:
        return {tuple(case.values.values()): number for number, case in enumerate(self.cases)} or {(): 0}

    def to_config(self) -> dict[str, Any]:
        """Its top-level keys. Cases from a file are written out, so that a run keeps what it was given."""
        listed = [case.values | ({} if case.weight == 1 else {WEIGHT: case.weight}) for case in self.cases]
        config = {
            "cases": {name: list(each) for name, each in self.grid.items()} or listed,
            "uncertain": {each.name: each.to_dict() for each in self.uncertain},
            "reliability": self.reliability if self.deviating else None,
        }
        return {key: value for key, value in config.items() if value}
