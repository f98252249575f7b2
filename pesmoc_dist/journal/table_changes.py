"""What the rows of a told table change, worked out before anything is written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, stated_sd
from pesmoc_dist.history.validity import validity
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.known_results import (
    KnownResults,
    Result,
    agree,
    equal,
    measured_values,
    rounded_copies,
    stated_sds,
)
from pesmoc_dist.journal.run import result_event
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError, limits
from pesmoc_dist.problem.columns import CASE_COLUMN, WITH_COLUMN
from pesmoc_dist.problem.errors import about, listed, shown, suggestion
from pesmoc_dist.problem.records import CASE
from pesmoc_dist.problem.space.conditions import CaseInput
from pesmoc_dist.problem.space.parameters import Parameter
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.tables.reader import Row

# People and spreadsheets round a trial's parameters. Beyond this share of the range it is another design.
ROUNDED = 0.005

PHRASES = {
    "done": ("result", "recorded"),
    "failed": ("failure", "recorded"),
    "added": ("row", "of earlier data added"),
    "corrected": ("row", "corrected"),
    "withdrawn": ("row", "withdrawn"),
    "known": ("row", "already known"),
    "blank": ("row", "without results skipped"),
    "unfinished": ("row", "that never ran to the end skipped"),
    "changed": ("row", "that verify made with other constants skipped"),
}
AS_DATA = "To add the row as earlier data, clear its trial number or remove that column."


def _error(row: Row) -> str | None:
    if row.status == "failed":
        return row.error or "reported as failed"
    return None if row.status == "done" else row.error


def _fault(row: Row, column: str, text: str) -> ProblemError:
    return ProblemError(f"row {row.line}, column {column!r}: {text}")


def _event(result: Evaluation, *, built: bool) -> Event:
    """Earlier data that `verify` has `built` stays so, and never passes for a design as drawn."""
    return result_event(result) | ({"move": "verify"} if built else {})


def _numbers(result: Evaluation) -> dict[str, float]:
    return result.values | stated_sds(result.extras, result.values)


def _is_asked(row: Row, parameter: Parameter, asked: Any) -> bool:
    """Whether the row has this value of a trial, perhaps rounded, or leaves it out."""
    told = row.params.get(parameter.name, asked)
    if told == asked:
        return True
    if isinstance(parameter, CaseInput):  # a case that was removed has left its values without a type
        return str(told) == str(asked) or bool(rounded_copies(row, row.params, {parameter.name: asked}))
    return parameter.size is None and float(np.ptp(parameter.encode([told, asked]))) <= ROUNDED


class Changes:
    """The events that these rows amount to. Raises ProblemError, naming the row, if any is wrong."""

    def __init__(self, run: RunView, rows: Sequence[Row]) -> None:
        self.run, self.problem = run, run.problem
        self.history = run.history.snapshot()
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()
        self.outside = self.caseless = self.rounded = self.invalid = 0
        self.counts["unfinished"] = sum(row.status == "unfinished" for row in rows)
        rows = [row for row in rows if row.status != "unfinished"]
        self.ignored: dict[str, None] = {}
        self.unjudged: dict[str, None] = {}
        self.without_outputs: dict[str, None] = {}  # tasks that have none, and whose trials were left blank
        self._next_id = self.history.next_id
        self._known = KnownResults(run)
        self._matched: set[int] = set()
        # A rule that was loosened, or a further attempt, can have undone these since a table was written.
        failed = (event for event in run.of_kind("finish") if "host" in event and event["error"])
        self._failures = {(event["trial"], *event["error"].split()) for event in failed}
        for row in rows:
            self._check_sds(row)
        answers = self._one_row_a_trial(rows)
        self.counts.update(self._answer(row) for row in answers)
        self.counts["known"] += sum(row.trial is not None for row in rows) - len(answers)
        data = [self._with_its_case(row) for row in rows if row.trial is None and not row.other_constants]
        self.counts["changed"] = sum(row.trial is None for row in rows) - len(data)
        # Rows that are known claim their evaluations first, so the order of the rows does not matter.
        for recognise in (self._recognise, self._recognise_rounded, self._correct_sds):
            data = [row for row in data if not recognise(row)]
        for row in data:
            self.counts[self._add(row)] += 1
        if len(self.history.evaluations) > limits.EVALUATIONS:
            raise ProblemError(f"a run holds at most {limits.EVALUATIONS:,} evaluations. Tell fewer rows.")

    def describe(self) -> str:
        parts = [
            f"{counted(self.counts[k], noun)} {verb}" for k, (noun, verb) in PHRASES.items() if self.counts[k]
        ]
        text = ("" if self.events else "Nothing changed: ") + (", ".join(parts) or "no rows") + "."
        if self.outside:
            text += f" Outside the bounds or requirements: {self.outside} (for the model, not the front)."
        if self.caseless:
            text += f" In none of the cases: {self.caseless} (for the model only)."
        if self.invalid:
            text += f" Breaking valid_if: {self.invalid}. They count, unless you give them the status failed."
        if self.rounded:
            text += (
                f" In {counted(self.rounded, 'row')}, numbers equal the recorded ones to the digits given, "
                "so the exact ones were kept; to replace one, write more digits."
            )
        if self.without_outputs:
            text += f" {listed(self.without_outputs)} gives no outputs, so write done in a column status."
        if self.ignored:
            text += f" Not outputs of their rows' tasks, so kept as extras only: {listed(self.ignored)}."
        return " ".join([text, *self.unjudged])

    def _one_row_a_trial(self, rows: Sequence[Row]) -> list[Row]:
        chosen: dict[int, Row] = {}
        for row in rows:
            if row.trial is None:
                continue
            self._check(row, row.trial)
            first = chosen.get(row.trial)
            if first is None or self._is_blank(first):
                chosen[row.trial] = row
            elif not self._is_blank(row) and repr((first.status, first.outputs)) != repr(
                (row.status, row.outputs)
            ):
                raise _fault(
                    row,
                    "trial",
                    f"trial {row.trial} has another result in row {first.line}. Keep one of them.",
                )
        return list(chosen.values())

    def _check_sds(self, row: Row) -> None:
        """One that a simulator gave is on record as it is, and may come back with its trial."""
        known = None if row.trial is None else self.history.evaluations.get(row.trial)
        for name in (output.name for output in self.problem.measured):
            column = f"{name}_sd"
            is_recorded = (
                known is not None and column in known.extras and stated_sd(known.extras, name) is None
            )
            if column in row.extras and stated_sd(row.extras, name) is None and not is_recorded:
                text = f"{shown(row.extras[column])} is no standard error"
                raise _fault(row, column, f"{text}. Write a number, 0 or more, or leave the cell empty.")

    def _check(self, row: Row, id: int) -> None:
        known = self.history.evaluations.get(id)
        if known is None:
            raise _fault(row, "trial", f"this run has no trial {id}. {AS_DATA}")
        if row.other_constants and not known.constants:
            raise _fault(row, WITH_COLUMN, f"trial {id} had no other constants. Remove the row.")
        if known.task is None:
            return
        if (
            row.task is not None
            and row.task.casefold() != known.task.casefold()
            and len(self.problem.tasks) > 1
        ):
            raise _fault(
                row, "task", f"trial {id} is of task {known.task!r}, not {shown(row.task)}. {AS_DATA}"
            )
        for column, asked, told in self._differences(row, known):
            raise _fault(row, column, f"trial {id} has {asked}, not {shown(told)}. {AS_DATA}")

    def _differences(self, row: Row, trial: Evaluation) -> Iterator[tuple[str, str, Any]]:
        """Each input that the row gives otherwise: its column, the trial's value in words, and the row's."""
        space, conditions = self.problem.trial_space, self.problem.conditions
        is_shared = trial.task in self.problem.shared_tasks
        for parameter in space.space.parameters if is_shared else space.parameters:
            name, asked = parameter.name, trial.params.get(parameter.name)
            if name in row.params and name not in trial.params:
                yield name, "no value for it", row.params[name]
            # What stands for an absent parameter makes no difference.
            elif asked is not None and not _is_asked(row, parameter, asked):
                yield name, shown(asked), row.params[name]
        told = self._exact(row, row.params, trial.params)
        for name in space.seeds:
            if name in trial.params and told.get(name, trial.params[name]) != trial.params[name]:
                yield name, shown(trial.params[name]), told[name]
        # The cases may have got other names since the table was written.
        case = conditions.case_of(trial.params)
        if row.case in conditions.names and case not in (None, row.case):
            yield CASE_COLUMN, shown(case), row.case

    def _with_its_case(self, row: Row) -> Row:
        """The row with the values of the case that it names, also in place of their rounded copies."""
        conditions = self.problem.conditions
        if (number := conditions.names.get(row.case or str(row.params.get(CASE, "")))) is None:
            return row
        values = conditions.cases[number].values
        return replace(row, params=values | self._exact(row, row.params, values))

    def _placed(self, row: Row, params: Mapping[str, Any]) -> dict[str, Any]:
        """The inputs of a row of earlier data, which needs its setting unless that makes no difference."""
        problem, given = self.problem, measured_values(self.run, row.outputs).keys()
        is_shared = given <= problem.shared_outputs if given else row.task in problem.shared_tasks
        with about(f"row {row.line}"):
            return problem.trial_space.coerce(
                {**params, CASE_COLUMN: row.case} if row.case else params, whole=not is_shared
            )

    def _is_blank(self, row: Row) -> bool:
        return not row.outputs and _error(row) is None and row.status in (None, "running")

    def _answer(self, row: Row) -> str:
        assert row.trial is not None
        before = self.history.evaluations[row.trial]
        self._matched.add(before.id)
        if row.status == "withdrawn":
            return self._withdraw(before.id)
        if self._is_blank(row):
            if (
                before.task is not None
                and before.status == "running"
                and not self.problem.tasks[before.task].outputs
            ):
                self.without_outputs[before.task] = None
            return "blank"
        is_old_failure = (before.id, *(_error(row) or "").split()) in self._failures
        if is_old_failure and before.status in ("done", "running"):
            return "known"
        results = before.extras | self._exact(row, row.extras, before.extras)
        results |= self._exact(row, row.outputs, before.values)
        if before.task is None:
            params = self._corrected_inputs(self._with_its_case(row), before)
            source = before.source if row.task is None else self._source(row)
            after = self.history.add(params, results, error=_error(row), id=before.id, source=source)
        else:
            seconds = before.seconds if row.seconds is None else row.seconds
            # A trial that was done need not give an output that its task has gained since.
            expected = before.values if before.status == "done" else None
            judged = validity(self.problem, before, results)
            fault = judged.error
            rejected = bool(fault) or before.rejected and _error(row) is not None
            after = self.history.finish(
                before.id,
                results,
                error=_error(row) or fault,
                seconds=seconds,
                expected=expected,
                rejected=rejected,
            )
            if before.status == "running" and after.status == "done":
                self.unjudged |= dict.fromkeys(judged.warnings)
            self.ignored |= {name: None for name in row.outputs if name in after.extras and not rejected}
        self.rounded += bool(rounded_copies(row, row.outputs, before.values))
        same_kind = (after.status, after.source) == (before.status, before.source)
        if same_kind and equal(after.params, before.params) and equal(_numbers(after), _numbers(before)):
            return "known"
        self.events.append(_event(after, built=before.task is None and before.move == "verify"))
        return after.status if before.status == "running" else "corrected"

    def _corrected_inputs(self, row: Row, before: Evaluation) -> dict[str, Any]:
        """A row that is older than its setting may be corrected without one."""
        space = self.problem.trial_space
        params = before.params | self._exact(row, row.params, before.params)
        names = [each.name for each in self.problem.conditions.inputs]
        is_moved = any(str(params.get(name)) != str(before.params.get(name)) for name in names)
        return self._placed(row, params) if is_moved else space.coerce(params, whole=False)

    def _exact(self, row: Row, told: Mapping[str, Any], recorded: Mapping[str, Any]) -> dict[str, Any]:
        """The told values, with the recorded ones in place of their rounded copies."""
        same = {name: recorded[name] for name in told if agree({name: told[name]}, recorded)}
        return {**told, **same, **rounded_copies(row, told, recorded)}

    def _source(self, row: Row) -> str | None:
        """The approximating task that a row of earlier data names. A slip here would put it on the front."""
        tasks = self.problem.tasks
        if row.task is None or not any(task.approximates for task in tasks.values()):
            return None
        named = [name for name in tasks if name.casefold() == row.task.casefold()]
        if row.task not in tasks and len(named) != 1:
            raise _fault(row, "task", f"{shown(row.task)} is no task. {suggestion(row.task, tasks)}")
        task = tasks[row.task if row.task in tasks else named[0]]
        if task.approximates and (foreign := [name for name in row.outputs if name not in task.outputs]):
            raise _fault(row, foreign[0], f"task {task.name} does not give it. Put it in a row of its own.")
        return task.name if task.approximates else None

    def _withdraw(self, id: int) -> str:
        if self.history.evaluations[id].status == "withdrawn":
            return "known"
        self.history.withdraw(id)
        self.events.append({"event": "withdraw", "trial": id})
        return "withdrawn"

    def _unmatched(self, row: Row, results: Sequence[Result] | None = None) -> list[Result]:
        """Of these results, or of those on the row's design, the ones that no other row has claimed."""
        results, source = (
            self._known.of_design(row.params) if results is None else results,
            self._source(row),
        )
        # A row that names no task and repeats a coarse result is that result, and no new fine one.
        return [r for r in results if r.id not in self._matched and (r.source == source or row.task is None)]

    def _recognise(self, row: Row) -> bool:
        """Count off a row without a trial number against one evaluation that has its design and values."""
        values = measured_values(self.run, row.outputs)
        return self._claim(row, [result for result in self._unmatched(row) if equal(result.values, values)])

    def _recognise_rounded(self, row: Row) -> bool:
        copied = self._known.rounded_to(row, measured_values(self.run, row.outputs))
        found = self._claim(row, self._unmatched(row, copied))
        self.rounded += found
        return found

    def _correct_sds(self, row: Row) -> bool:
        """A row that repeats a result with another standard error is no second measurement."""
        values = measured_values(self.run, row.outputs)
        if not stated_sds(row.extras, values):
            return False
        alike = [result for result in self._unmatched(row) if equal(result.values, values)]
        for result in alike or self._unmatched(row, self._known.rounded_to(row, values)):
            now = self.history.evaluations[result.id]
            if not result.failed and _error(row) is None:
                # An old file must not bring back values that were corrected or withdrawn since.
                is_current = now.status == "done" and equal(now.values, result.values)
                self._matched.add(now.id)
                self.counts[self._answer(replace(row, trial=now.id)) if is_current else "known"] += 1
                return True
        return False

    def _claim(self, row: Row, results: Sequence[Result]) -> bool:
        withdrawn = row.status == "withdrawn"
        for result in results:
            sds = self._exact(row, stated_sds(row.extras, result.values), result.sds)
            if withdrawn or result.failed == (_error(row) is not None) and agree(sds, result.sds):
                self._matched.add(result.id)
                self.counts[self._withdraw(result.id) if withdrawn else "known"] += 1
                return True
        return False

    def _add(self, row: Row) -> str:
        values = measured_values(self.run, row.outputs)
        if row.status == "withdrawn":
            return self._withdraw_design(row, values)
        if not values and _error(row) is None:
            return "blank"
        row = replace(row, params=self._placed(row, row.params))
        sparser = self._sparser(row, values)
        id = self._next_id if sparser is None else sparser.id
        self._next_id += sparser is None
        self._matched.add(id)
        params = row.params if sparser is None else sparser.params | row.params
        added = self.history.add(
            params, row.extras | values, error=_error(row), id=id, source=self._source(row)
        )
        self.events.append(_event(added, built=row.built or sparser is not None and sparser.move == "verify"))
        self.invalid += not added.error and bool(
            validity(self.problem, added, added.extras | added.values).broken
        )
        self.outside += not self.problem.space.contains(row.params)
        self.caseless += self.problem.conditions.number_of(params) is None and bool(
            values.keys() - self.problem.shared_outputs
        )
        return "added" if sparser is None else "corrected"

    def _withdraw_design(self, row: Row, values: dict[str, float]) -> str:
        ids = {result.id for result in self._unmatched(row) if agree(values, result.values)}
        if len(ids) > 1:
            raise _fault(
                row, "trial", f"trials {listed(sorted(ids))} have this design. Say which to withdraw."
            )
        return self._withdraw(ids.pop()) if ids else "blank"

    def _sparser(self, row: Row, values: dict[str, float]) -> Evaluation | None:
        """The row of earlier data that this one is, with some of its empty cells filled in."""
        for result in self._unmatched(row):
            earlier = self.history.evaluations[result.id]
            is_alike = earlier.task is None and earlier.source == self._source(row)
            if is_alike and earlier.status == "done" and agree(earlier.values, values):
                return earlier
        return None
