"""What the rows of a told table change, worked out before anything is written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.history.validity import validity
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.known_results import (
    KnownResults,
    Result,
    agree,
    equal,
    measured_values,
    rounded_copies,
)
from pesmoc_dist.journal.run import result_event
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import ProblemError, limits
from pesmoc_dist.problem.errors import listed, shown, suggestion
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
}


def _error(row: Row) -> str | None:
    if row.status == "failed":
        return row.error or "reported as failed"
    return None if row.status == "done" else row.error


def _fault(row: Row, column: str, text: str) -> ProblemError:
    return ProblemError(f"row {row.line}, column {column!r}: {text}")


class Changes:
    """The events that these rows amount to. Raises ProblemError, naming the row, if any is wrong."""

    def __init__(self, run: RunView, rows: Sequence[Row]) -> None:
        self.run, self.problem = run, run.problem
        self.history = run.history.snapshot()
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()
        self.outside = self.rounded = self.invalid = 0
        self.counts["unfinished"] = sum(row.status == "unfinished" for row in rows)
        rows = [row for row in rows if row.status != "unfinished"]
        self.ignored: dict[str, None] = {}
        self.unjudged: dict[str, None] = {}
        self.without_outputs: dict[str, None] = {}  # tasks that have none, and whose trials were left blank
        self._next_id = self.history.next_id
        self._known = KnownResults(run)
        self._matched: set[int] = set()
        # A rule that was loosened, or a further attempt, can have made these good since a table was written.
        failed = (event for event in run.of_kind("finish") if "host" in event and event["error"])
        self._failures = {(event["trial"], *event["error"].split()) for event in failed}
        answers = self._one_row_a_trial(rows)
        self.counts.update(self._answer(row) for row in answers)
        self.counts["known"] += sum(row.trial is not None for row in rows) - len(answers)
        # Rows that are known claim their evaluations first, so the order of the rows does not matter.
        unknown = [row for row in rows if row.trial is None and not self._recognise(row)]
        for row in [row for row in unknown if not self._recognise_rounded(row)]:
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

    def _check(self, row: Row, id: int) -> None:
        remedy = "To add the row as earlier data, clear its trial number or remove that column."
        known = self.history.evaluations.get(id)
        if known is None:
            raise _fault(row, "trial", f"this run has no trial {id}. {remedy}")
        if known.task is None:
            return
        if (
            row.task is not None
            and row.task.casefold() != known.task.casefold()
            and len(self.problem.tasks) > 1
        ):
            raise _fault(
                row, "task", f"trial {id} is of task {known.task!r}, not {shown(row.task)}. {remedy}"
            )
        for parameter in self.problem.space.parameters:
            asked = known.params[parameter.name]
            told = row.params.get(parameter.name, asked)
            if asked is None or told == asked:  # what stands for an absent parameter makes no difference
                continue
            if parameter.size is not None or np.ptp(parameter.encode([told, asked])) > ROUNDED:
                raise _fault(
                    row, parameter.name, f"trial {id} has {shown(asked)}, not {shown(told)}. {remedy}"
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
        if before.status == "done" and (before.id, *(_error(row) or "").split()) in self._failures:
            return "known"
        results = before.extras | self._exact(row, row.extras, before.extras)
        results |= self._exact(row, row.outputs, before.values)
        if before.task is None:
            params = self.problem.space.coerce(before.params | self._exact(row, row.params, before.params))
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
        if same_kind and equal(after.params, before.params) and equal(after.values, before.values):
            return "known"
        self.events.append(result_event(after))
        return after.status if before.status == "running" else "corrected"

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

    def _claim(self, row: Row, results: Sequence[Result]) -> bool:
        withdrawn = row.status == "withdrawn"
        for result in results:
            if withdrawn or result.failed == (_error(row) is not None):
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
        sparser = self._sparser(row, values)
        id = self._next_id if sparser is None else sparser.id
        self._next_id += sparser is None
        self._matched.add(id)
        added = self.history.add(
            row.params, row.extras | values, error=_error(row), id=id, source=self._source(row)
        )
        self.events.append(result_event(added))
        self.invalid += not added.error and bool(
            validity(self.problem, added, added.extras | added.values).broken
        )
        self.outside += not self.problem.space.contains(row.params)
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
