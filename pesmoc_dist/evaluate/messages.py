"""What passes between the coordinator and the evaluators. Plain data, so that evaluators stay light."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pesmoc_dist.problem.records import Prints, Read

if TYPE_CHECKING:  # they need NumPy, which a runner loads only for a task that has some
    from pesmoc_dist.problem.expressions.calculation import Calculation
    from pesmoc_dist.problem.trial_rules import Rule

STDOUT, STDERR = "stdout.log", "stderr.log"
PARAMS, RESULTS = "params.json", "results.json"
# The folder, inside a trial's, that holds our own records of it. It is never pruned or handed on.
RECORDS = ".pesmoc"
LONGEST_ERROR = 500  # characters that an error quotes of what the simulation said
THREADS, RESERVED_CPUS = "OMP_NUM_THREADS", "PESMOC_CPUS"  # the variables that name a trial's CPUs


@dataclass(frozen=True)
class TaskSpec:
    """How to run one task. `templates`, `files` and `links` map a path in a trial to its source."""

    outputs: tuple[str, ...]
    function: str | bytes | None = None  # as the config names it, or pickled
    steps: tuple[tuple[str, ...], ...] = ()  # a `command` is one step
    templates: dict[str, Path] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    timeout: float | None = None
    links: dict[str, Path] = field(default_factory=dict)
    stdin: str | None = None
    env: dict[str, str] = field(default_factory=dict)
    read: dict[str, Read] | str | bytes | None = None  # a rule for each output, or a function
    keep: tuple[str, ...] | None = None  # None: all
    has_downstream: bool = False  # another task starts with the files that this one makes
    programs: dict[str, Path] = field(default_factory=dict)  # steps' programs that lie beside the config
    detach: bool = False
    slurm: dict[str, Any] | None = None
    unfilled: frozenset[str] = frozenset()  # those of `templates` that are copied as they are
    valid_if: tuple[Rule, ...] = ()
    abort_if: tuple[Rule, ...] = ()
    formulas: tuple[tuple[str, Calculation], ...] = ()  # over its curves
    pictures: tuple[str, ...] = ()

    @property
    def rules(self) -> dict[str, Read]:
        """Those under `read`; none if that is a function."""
        return self.read if isinstance(self.read, dict) else {}

    @property
    def ruled(self) -> list[str]:
        """The results that `valid_if` and `abort_if` are about."""
        rules = (rule for rule in (*self.abort_if, *self.valid_if) if not isinstance(rule, Prints))
        return list(dict.fromkeys(name for rule in rules for name in rule.truth.reads))

    @property
    def needed(self) -> list[str]:
        """The results that those and its formulas are about. Any may be a curve."""
        return list(dict.fromkeys([*self.ruled, *(name for _, f in self.formulas for name in f.reads)]))

    @property
    def given(self) -> tuple[str, ...]:
        """The outputs that the simulation itself must give."""
        return tuple(name for name in self.outputs if name not in dict(self.formulas))

    def declares(self, name: str) -> bool:
        return name in self.outputs or name in self.rules

    @property
    def functions(self) -> list[str | bytes]:
        """The user's functions that a runner must load: the task's own, and one that reads its outputs."""
        return [function for function in (self.function, self.read) if isinstance(function, str | bytes)]

    def scripts(self, base: Path) -> set[Path]:
        """The files of its functions that are given as `file.py:name`."""
        return {script for function in self.functions if (script := _script(function, base))}

    def sources(self, base: Path) -> set[Path]:
        """Every file and folder that another node needs for it, `links` included."""
        programs = {
            path
            for path in self.programs.values()
            if path.is_relative_to(base) and not any(is_environment(folder) for folder in path.parents[:2])
        }
        return {
            *self.templates.values(),
            *self.files.values(),
            *self.links.values(),
            *self.scripts(base),
            *programs,
        }

    def moved(self, move: Callable[[Path], Path], base: Path) -> TaskSpec:
        """The same task on a node where each of its `sources` has arrived at `move(source)`."""

        def function(given: Any) -> Any:
            return f"{move(script)}:{given.rpartition(':')[2]}" if (script := _script(given, base)) else given

        return replace(
            self,
            function=function(self.function),
            read=function(self.read),
            templates={name: move(path) for name, path in self.templates.items()},
            files={name: move(path) for name, path in self.files.items()},
            links={name: move(path) for name, path in self.links.items()},
            programs={name: move(p) if move(p).exists() else p for name, p in self.programs.items()},
        )


def _script(function: object, base: Path) -> Path | None:
    name = function.rpartition(":")[0].strip() if isinstance(function, str) else ""
    return (base / name).resolve() if name.endswith(".py") else None


def is_environment(folder: Path) -> bool:
    """Whether this is a virtual or conda environment, which works only where it was made."""
    return any(os.path.lexists(folder / mark) for mark in ("pyvenv.cfg", "conda-meta"))


@dataclass(frozen=True)
class Program:
    """A problem's tasks, and the surroundings that they expect."""

    tasks: dict[str, TaskSpec]
    base: Path
    import_path: tuple[str, ...]
    environment: dict[str, str]


@dataclass(frozen=True)
class TrialRequest:
    """One attempt at a trial. `actors.task_specs.trial_request` makes one from a problem."""

    task: str
    params: dict[str, Any]
    folder: Path | None  # None: only import the task's functions
    granted: dict[str, str] = field(default_factory=dict)  # the variables that name its CPUs and GPUs
    inputs: dict[str, Any] = field(default_factory=dict)  # what a function gets, where `params` is not all
    placeholders: dict[str, str] = field(
        default_factory=dict
    )  # the text for `{name}`, where not `str(value)`
    upstream: tuple[Path, ...] = ()  # the folders of all the trials that it comes after, in running order
    prepared: bool = False  # the folder has been prepared already, by another process
    fields: tuple[tuple[str, int, str], ...] = ()  # for fixed columns: a name, its width and its text there
    # Its `task` and `params` as the journal has them, which an edited config may since have put otherwise.
    started_as: dict[str, Any] | None = None
    attempt: int = 1  # it rises with each of the task's `retry`, and not after a loss

    @property
    def trial_folder(self) -> Path:
        """`folder`, for a request that does more than import."""
        assert self.folder is not None
        return self.folder

    @property
    def arguments(self) -> dict[str, Any]:
        """What a function is called with, and what params.json holds."""
        return self.params | self.inputs

    @property
    def texts(self) -> dict[str, str]:
        """What stands for each `{name}`."""
        return {name: str(value) for name, value in self.params.items()} | self.placeholders


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended. If it was `lost`, the machinery failed, which says nothing of the design."""

    results: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    seconds: float | None = None
    lost: bool = False
    full_disk: str | None = None  # the mount point of the disk that was full; such an outcome is also `lost`
    terminated: bool = False  # by a signal such as a shutdown sends, so perhaps through no fault of its own
    sources: dict[str, str] = field(default_factory=dict)  # where each result was read
    warnings: tuple[str, ...] = ()
    ended: float | None = None  # by the clock of the node that ran it
    rejected: bool = False  # it is not known to be valid, so none of its results may be used
    passed: tuple[str, ...] | None = None  # if nothing but rules failed it: the labels of the other rules
    verdicts: tuple[str, ...] = ()  # on each of its task's rules
    strangers: tuple[str, ...] = ()  # names that a rule needs, and neither the config nor this trial gives
