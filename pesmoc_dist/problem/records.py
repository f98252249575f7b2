"""The parts of a problem, as frozen records. An internal value is sign * the user's value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pesmoc_dist.problem.space.formulas import Formula


MEAN, WORST = "mean", "worst"  # of an output over the cases
CASE = "case"  # the input that holds a case's name, where the user gives one
WEIGHT = "weight"  # the key of a listed case that is no input
RELIABILITY = 0.99


@dataclass(frozen=True)
class Noise:
    """How far an output's readings may lie from the truth."""

    sd: float = 0.0  # as far as it is stated, in the user's units
    learnt: bool = False

    @property
    def exact(self) -> bool:
        """Whether a reading is the truth."""
        return not (self.sd or self.learnt)

    def to_config(self) -> str | float:
        return "learn" if self.learnt else self.sd or "none"


EXACT, LEARNT = Noise(), Noise(learnt=True)


@dataclass(frozen=True)
class Output:
    """An objective (minimised, internally), a constraint (an internal interval), or both."""

    name: str
    sign: float = 1.0
    objective: bool = False
    low: float = -math.inf
    high: float = math.inf
    reference: float | None = None  # internal
    noise: Noise = LEARNT  # a formula is exact if all its parts are
    unit: str | None = None
    formula: Formula | None = None  # None for an output that a task measures
    stand_ins: tuple[float, ...] | None = None  # the readings that mean no result; None if they are guessed
    over: str = MEAN  # the cases, as an objective; or WORST, or a case's name
    limit_over: str = WORST  # the same, as a constraint

    @property
    def goal(self) -> str:
        """An objective's direction, as a config writes it."""
        return "minimize" if self.sign > 0 else "maximize"

    @property
    def parts(self) -> tuple[str, ...]:
        """The measured outputs that decide it: a formula's parts, or else itself."""
        return self.formula.parts if self.formula else (self.name,)

    @property
    def constraint(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def shown_over(self) -> str:
        """How the cases make the one value that a design shows."""
        return self.limit_over if self.constraint and not self.objective else self.over

    @property
    def overs(self) -> set[str]:
        """All the ways in which its cases count."""
        return {self.shown_over, self.limit_over} if self.constraint else {self.shown_over}

    @property
    def thresholds(self) -> dict[str, float]:
        """The constraint as the user wrote it: `min`, `max`, both or neither."""
        ends = zip(["min", "max"], sorted([self.sign * self.low, self.sign * self.high]), strict=True)
        return {key: value for key, value in ends if math.isfinite(value)}

    def objective_config(self) -> dict[str, Any]:
        reference = None if self.reference is None else self.sign * self.reference
        over = None if self.over == MEAN else self.over
        return stated({"goal": self.goal, "reference": reference, "unit": self.unit, "over": over})

    def constraint_config(self) -> dict[str, Any]:
        over = None if self.limit_over == WORST else self.limit_over
        return stated({**self.thresholds, "unit": None if self.objective else self.unit, "over": over})


@dataclass(frozen=True)
class Read:
    """Where a command leaves one output. Exactly one of `pattern`, `column` and `key` is set."""

    file: str | None = None  # in the trial's folder; None for standard output
    pattern: str | None = None  # a regular expression with one group
    column: str | int | None = None  # a header's name, or a number from 1
    key: str | None = None  # a path into JSON, such as a.b
    take: str = "last"  # or first, min, max, absmax, mean
    where: dict[str, str] | None = field(default=None, hash=False)  # other columns, and what they must hold
    lines: int | None = None  # that each row takes; None if the file is to show it
    last: int | None = None  # only so many values count, from the end
    table: str | int | None = None  # of a file that holds several: last, or a number from 1
    along: str | int | None = None  # another column, against which the values make a curve


@dataclass(frozen=True)
class Prints:
    """A rule that holds if a trial has written this text."""

    prints: str
    file: str | None = None  # None for standard output and standard error


@dataclass(frozen=True)
class Task:
    """One simulation, and the outputs that it gives."""

    name: str
    outputs: tuple[str, ...]
    cost: float | None = None
    function: str | Callable[..., Any] | None = None
    command: tuple[str, ...] | None = None
    templates: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    timeout: float | None = None  # seconds
    resources: dict[str, float] = field(default_factory=dict)  # cpus, gpus, memory in bytes, custom ones
    stdin: str | None = None  # a file of the trial's folder
    steps: tuple[tuple[str, ...], ...] = ()  # several commands, in place of `command`
    env: dict[str, str] = field(default_factory=dict)
    links: tuple[str, ...] = ()
    keep: tuple[str, ...] | None = None  # None keeps everything
    read: dict[str, Read] | str | Callable[..., Any] | None = None
    after: tuple[str, ...] = ()  # the tasks directly before it; `Problem.upstream` gives them all
    detach: bool = False
    slurm: dict[str, Any] | None = None  # sbatch's long options: text, numbers, or True for a bare flag
    approximates: str | None = None  # the task whose outputs it gives more cheaply
    constants: dict[str, Any] = field(default_factory=dict)
    valid_if: tuple[str | Prints, ...] = ()
    abort_if: tuple[str | Prints, ...] = ()
    retry: tuple[dict[str, Any], ...] = ()  # for each further attempt, the constants that differ
    pictures: tuple[str, ...] = ()
    per_case: bool = True  # or else it runs once for a design, and gets no setting
    seed: str | None = None  # the name under which a random task gets a whole number

    @property
    def rules(self) -> dict[str, Read]:
        """Those under `read`; none if that is a function."""
        return self.read if isinstance(self.read, dict) else {}

    def constants_of(self, attempt: int) -> dict[str, Any]:
        """Attempts count from 1. One beyond the list, which may have been shortened, is like the last."""
        return self.constants | ({}, *self.retry)[min(attempt - 1, len(self.retry))]


@dataclass(frozen=True)
class Budget:
    evaluations: int | None = None
    cost: float | None = None
    time: float | None = None  # seconds
    converged: float | None = None  # the share of the hypervolume that may remain to be found


@dataclass(frozen=True)
class Method:
    samples: int = 10
    pareto_points: int = 20
    confidence: float = 0.95
    actors: int | None = None


@dataclass(frozen=True)
class Tracking:
    uri: str | None = None
    experiment: str | None = None


@dataclass(frozen=True)
class Related:
    """An earlier run or a table, of a similar problem."""

    path: str
    columns: dict[str, str] = field(default_factory=dict)  # this problem's names, to those that it has
    ignore: list[str] = field(default_factory=list)
    sheet: str | None = None

    def to_config(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value}


def stated(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that have a value. A config leaves the others out."""
    return {key: value for key, value in settings.items() if value is not None}
