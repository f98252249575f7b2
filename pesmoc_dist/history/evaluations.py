"""Every evaluation of a run, and what each has cost. Plain data: nothing here is slow."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

from pesmoc_dist.history.readings import FINE, Estimate, Reading, Source, formula_values
from pesmoc_dist.problem import Problem, ProblemError, limits
from pesmoc_dist.problem.curves import work_out
from pesmoc_dist.problem.expressions.calculation import Calculation
from pesmoc_dist.problem.expressions.curve import Curve
from pesmoc_dist.problem.values import is_blank

Status = Literal["running", "done", "failed", "withdrawn"]
DesignKey = tuple[Any, ...]
RelatedRow = dict[str, dict[str, Any]]  # a result of a related study: its "params" and its "outputs"

# Measured costs are never taken as smaller than this, in seconds, so that gain per cost stays finite.
SHORTEST = 1e-3
BEYOND_BUDGET = ("try", "verify")  # moves


@dataclass(frozen=True)
class Trial:
    """One task to run on one design.

    Attributes:
        id: The trial's number.
        params: A value for each parameter; and the case's values, the uncertain inputs and the seed, if any.
        task: The task's name.
        outputs: The names that its result should hold.
        attempt: 1, or more once the task's `retry` has come into play.
        case: The name of its case; None if the problem or its task has none.
        constants: What `pesmoc verify --with` puts in the place of the task's own.
    """

    id: int
    params: dict[str, Any]
    task: str
    outputs: tuple[str, ...]
    attempt: int = field(default=1, repr=False, compare=False)
    case: str | None = field(default=None, repr=False, compare=False)
    constants: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class Evaluation:
    """A trial and its fate, or (with no task) data that the user added, which is free."""

    id: int
    params: dict[str, Any]
    task: str | None
    status: Status
    move: str = "data"  # why it was chosen: start, initial, learn, confirm, random, try, verify or data
    readings: tuple[Reading, ...] = ()
    extras: dict[str, Any] = field(default_factory=dict)  # whatever else the simulation returned
    error: str | None = None
    seconds: float | None = None
    blameless: bool = False  # it failed for a reason that says nothing of the design, such as a lost worker
    source: Source = FINE  # of its readings, also of those that are awaited or have failed
    former_outputs: tuple[str, ...] = ()  # that its task gave when it began, and another task gives now
    failed_attempts: tuple[tuple[str, float | None], ...] = ()  # causes and seconds, but for the last
    rejected: bool = False  # it is not known to be valid, so all that it gave is among the extras
    aside: bool = False  # it is withdrawn, because it is of an earlier version of its task
    constants: dict[str, Any] = field(default_factory=dict)  # in place of the tasks'; no model sees it then

    @property
    def attempt(self) -> int:
        """The number of its last or present one."""
        return len(self.failed_attempts) + 1

    @property
    def earlier_seconds(self) -> float:
        return sum(seconds or 0.0 for _, seconds in self.failed_attempts)

    @cached_property
    def values(self) -> dict[str, float]:
        return {reading.output: reading.value for reading in self.readings}

    @property
    def charged(self) -> bool:
        """Whether it counts against the budget. Earlier data and what is set aside do not."""
        return self.task is not None and self.move not in BEYOND_BUDGET and not self.aside


def source_of(task: str, problem: Problem) -> Source:
    return task if problem.tasks[task].approximates else FINE


def holds_curve(evaluation: Evaluation, name: str, problem: Problem) -> bool:
    """Whether this extra output is one, which no table has room for."""
    return name in problem.curve_names and Curve.stored(evaluation.extras[name]) is not None


def finite_number(value: Any) -> float | None:
    """The value as a float; None for text, NaN, infinity and anything else that is no measurement."""
    if isinstance(value, str | bytes):
        return None
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def stated_sd(results: Mapping[str, Any], output: str) -> float | None:
    """The standard error that came with a reading, if it is one."""
    sd = finite_number(results.get(f"{output}_sd"))
    return sd if sd is not None and 0 <= sd <= limits.MAGNITUDE else None


def unusable_sds(evaluations: Iterable[Evaluation]) -> dict[str, list[int]]:
    """By the name of a standard error, the evaluations in which it is none."""
    found: dict[str, list[int]] = {}
    for each in evaluations:
        for name in each.values if each.extras and each.status == "done" else ():
            if not is_blank(each.extras.get(f"{name}_sd")) and stated_sd(each.extras, name) is None:
                found.setdefault(f"{name}_sd", []).append(each.id)
    return found


class History:
    """Evaluations by id. Trials finish in any order, and each output has its own data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluations: dict[int, Evaluation] = {}
        self.elapsed = 0.0  # seconds used of the time budget; whoever drives the run keeps it current
        self.fixed_reference: dict[str, float] = {}  # the run's reference point in user units, once fixed
        # With these, the front rests on the models' view of each design. Whoever has asked them sets it.
        self.estimates: Sequence[Estimate] | None = None
        self.related: dict[str, list[RelatedRow]] = {}  # by study; only the models see them

    def __iter__(self) -> Iterator[Evaluation]:
        return iter(self.evaluations.values())

    def snapshot(self) -> History:
        """A copy that another thread can read while this one goes on changing."""
        twin = copy.copy(self)
        twin.evaluations = dict(self.evaluations)
        return twin

    def with_estimates(self, estimates: Sequence[Estimate] | None) -> History:
        twin = self.snapshot()
        twin.estimates = estimates
        return twin

    @property
    def next_id(self) -> int:
        return max(self.evaluations, default=-1) + 1

    @property
    def running(self) -> list[Evaluation]:
        return [evaluation for evaluation in self if evaluation.status == "running"]

    @property
    def ended(self) -> int:
        """How many evaluations are not running."""
        return len(self.evaluations) - len(self.running)

    def key(self, params: Mapping[str, Any]) -> DesignKey:
        """What makes two evaluations the same design in the same setting."""
        return tuple(map(params.get, self.problem.trial_space.names))

    def drawn_key(self, params: Mapping[str, Any]) -> DesignKey:
        """What makes them the same design."""
        return tuple(params[name] for name in self.problem.space.names)

    def trial(self, id: int) -> Trial:
        evaluation = self.evaluations.get(id)
        if evaluation is None or evaluation.task is None:
            raise ProblemError(f"trial: {id!r} was never handed out. Use a trial that ask returned.")
        outputs = self.problem.tasks[evaluation.task].outputs
        params, constants = dict(evaluation.params), dict(evaluation.constants)
        case = self.problem.conditions.case_of(params)
        return Trial(id, params, evaluation.task, outputs, evaluation.attempt, case, constants)

    def start(
        self,
        params: Mapping[str, Any],
        task: str,
        move: str,
        id: int | None = None,
        constants: Mapping[str, Any] | None = None,
    ) -> Trial:
        """Hand out a trial, which charges it to the budget."""
        id = self.next_id if id is None else id
        source = source_of(task, self.problem)
        self.evaluations[id] = Evaluation(
            id, dict(params), task, "running", move, source=source, constants=dict(constants or {})
        )
        return self.trial(id)

    def fail_attempt(self, id: int, error: str, seconds: float | None) -> None:
        """Charge a failed attempt. The trial is then running, and nothing is held against its design."""
        before = self.evaluations[id]
        self.start(before.params, str(before.task), before.move, id, before.constants)
        attempts = (*before.failed_attempts, (error, seconds))
        self.evaluations[id] = replace(
            self.evaluations[id], failed_attempts=attempts, former_outputs=before.former_outputs
        )

    def finish(
        self,
        id: int,
        results: Mapping[str, Any],
        *,
        error: str | None = None,
        seconds: float | None = None,
        blameless: bool = False,
        expected: Collection[str] | None = None,
        rejected: bool = False,
    ) -> Evaluation:
        """Record a trial's result, in place of any earlier one.

        An `error`, or an output that is missing or not finite, fails the trial; the others stay on record.
        `expected` names the outputs that it had to give, if the task has gained others since it ran.
        Results that are `rejected` stay on record too, but as extras, which no model sees.
        """
        trial, before = self.trial(id), self.evaluations[id]
        outputs, formulas = trial.outputs, self.problem.curve_formulas(trial.task)
        results, causes = self._with_curve_formulas(formulas, before.params, results)
        usable = () if rejected else (*outputs, *before.former_outputs)
        readings, extras = self._split(results, usable, id, before.source)
        given = {reading.output for reading in readings}
        faults = [
            causes.get(name)
            or f"output {name!r} is " + (f"{results[name]!s:.40}" if name in results else "missing")
            for name in outputs
            if name not in given and (expected is None or name in expected)
        ]
        error = error or "; ".join(faults) or None
        self.evaluations[id] = replace(
            before,
            status="failed" if error else "done",
            readings=readings,
            extras=extras,
            error=error,
            seconds=seconds,
            blameless=blameless,
            rejected=rejected,
            aside=False,
        )
        return self.evaluations[id]

    def add(
        self,
        params: Mapping[str, Any],
        results: Mapping[str, Any],
        *,
        error: str | None = None,
        id: int | None = None,
        source: Source = FINE,
    ) -> Evaluation:
        """Record data from elsewhere: any subset of the outputs, in or out of bounds."""
        id = self.next_id if id is None else id
        results, _ = self._with_curve_formulas(self.problem.curves.formulas, params, results)
        readings, extras = self._split(results, [output.name for output in self.problem.measured], id, source)
        status: Status = "failed" if error else "done"
        self.evaluations[id] = Evaluation(
            id, dict(params), None, status, "data", readings, extras, error, source=source
        )
        return self.evaluations[id]

    def withdraw(self, id: int, *, aside: bool = False) -> Evaluation:
        """Take an evaluation out of the models and the front. A trial stays charged, unless set `aside`."""
        self.evaluations[id] = replace(self.evaluations[id], status="withdrawn", aside=aside)
        return self.evaluations[id]

    def outputs_of(self, evaluation: Evaluation) -> dict[str, float]:
        """Its measured values, and the formulas that follow from those and from its design."""
        return evaluation.values | formula_values(self.problem, [evaluation.params], [evaluation.values])[0]

    def upstream_trials(
        self, params: Mapping[str, Any], task: str, constants: Mapping[str, Any] | None = None
    ) -> dict[str, int]:
        """The latest finished trial on this design of each task that `task` comes after, in their order."""
        upstream, shared = self.problem.upstream(task), self.problem.shared_tasks
        done = (
            e for e in self if e.task in upstream and e.status == "done" and e.constants == (constants or {})
        )
        latest = {
            e.task: e.id
            for e in done
            if (key := self.drawn_key if e.task in shared else self.key)(e.params) == key(params)
        }
        return {step: latest[step] for step in upstream if step in latest}

    def _with_curve_formulas(
        self, formulas: Mapping[str, Calculation], params: Mapping[str, Any], results: Mapping[str, Any]
    ) -> tuple[Mapping[str, Any], dict[str, str]]:
        """The results with those of these formulas that they lack, and why any cannot be worked out."""
        lacking = {
            n: f for n, f in formulas.items() if n not in results and any(r in results for r in f.reads)
        }
        if not lacking:
            return results, {}
        values, causes = work_out(lacking, self.problem.inputs(params), results)
        return {**results, **values}, causes

    def _split(
        self, results: Mapping[str, Any], expected: Collection[str], id: int, source: Source
    ) -> tuple[tuple[Reading, ...], dict[str, Any]]:
        """The readings of the `expected` outputs, and all else that a simulation gave."""
        noise = {output.name: output.noise for output in self.problem.outputs}
        sds = {name: noise[name].sd if (sd := stated_sd(results, name)) is None else sd for name in expected}
        readings = tuple(
            Reading(name, value, sds[name] ** 2, id, source)
            for name in expected
            if (value := finite_number(results.get(name))) is not None
        )
        return readings, {name: value for name, value in results.items() if name not in expected}

    def state(self) -> dict[str, Any]:
        """All but the problem, as plain data."""
        names = [each.name for each in fields(Evaluation) if each.name != "readings"]
        rows = [{name: getattr(e, name) for name in (*names, "values")} for e in self]
        state = {"evaluations": rows, "elapsed": self.elapsed, "fixed_reference": self.fixed_reference}
        return state | {"related": self.related}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.elapsed, self.fixed_reference = state["elapsed"], state["fixed_reference"]
        self.related = state.get("related", {})
        for row in map(dict, state["evaluations"]):
            values = row.pop("values")
            readings, _ = self._split(row["extras"] | values, values, row["id"], row["source"])
            self.evaluations[row["id"]] = Evaluation(**row, readings=readings)

    def expected_costs(self) -> dict[str, float]:
        """Per task: the configured cost, else its mean run time, else that of the tasks that have run."""
        times: dict[str, list[float]] = {}
        for evaluation in (each for each in self if not each.constants):
            if evaluation.task is not None and evaluation.seconds is not None and not evaluation.blameless:
                times.setdefault(evaluation.task, []).append(evaluation.seconds)
        means = {task: max(sum(seconds) / len(seconds), SHORTEST) for task, seconds in times.items()}
        guess = sum(means.values()) / len(means) if means else SHORTEST
        return {
            name: means.get(name, guess) if task.cost is None else task.cost
            for name, task in self.problem.tasks.items()
        }

    def costs(self) -> dict[int, float]:
        """What each trial cost, with all its attempts. One of unknown cost counts at its expected cost."""
        expected = self.expected_costs()
        measured = any(task.cost is None for task in self.problem.tasks.values())
        if not measured:
            return {e.id: expected[e.task] * e.attempt for e in self if e.task is not None}
        return {
            e.id: e.earlier_seconds + expected[e.task] if e.seconds is None else e.seconds
            for e in self
            if e.task is not None
        }

    @property
    def trials(self) -> int:
        """How many evaluations were charged."""
        return sum(evaluation.charged for evaluation in self)

    @property
    def spent(self) -> float:
        return math.fsum(cost for id, cost in self.costs().items() if self.evaluations[id].charged)
