"""`abort_if`, judged on a trial's files and output as they grow."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from pesmoc_dist.evaluate import verdicts
from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.messages import STDOUT, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.reading.growing import Printed, Ruled, Tail
from pesmoc_dist.evaluate.reading.outputs import filled_in
from pesmoc_dist.problem.records import Prints
from pesmoc_dist.problem.trial_rules import ABORT_IF, Verdict


class Watch:
    def __init__(self, spec: TaskSpec, request: TrialRequest) -> None:
        inputs, reads = Inputs(request.trial_folder), spec.rules
        self._arguments = request.arguments
        self._rules = [rule for rule in spec.abort_if if not isinstance(rule, Prints)]
        self._texts = [
            (rule, Tail(pattern, inputs))
            for rule in spec.abort_if
            if isinstance(rule, Prints)
            for pattern in verdicts.files_of(rule, request)
        ]
        self._readers: dict[str, Printed | Ruled] = {}
        for name in (name for rule in self._rules for name in rule.truth.reads):
            if name in reads:
                rule = filled_in(reads[name], request)
                self._readers[name] = Ruled(rule, Tail(str(rule.file), inputs))
            else:
                self._readers[name] = Printed(name, {*spec.outputs, *request.texts}, Tail(STDOUT, inputs))

    @property
    def behind(self) -> bool:
        """Whether the last look left something unread."""
        tails = [*(tail for _, tail in self._texts), *(reader.tail for reader in self._readers.values())]
        return any(tail.behind for tail in tails)

    def look(self) -> str | None:
        """Read on a little. Returns why the trial must end, if it must."""
        return next((verdict.text for verdict in self._verdicts() if verdict.fails), None)

    def _verdicts(self) -> Iterator[Verdict]:
        """A file may go at any moment, as when a solver keeps only its last time steps."""
        for printing, tail in self._texts:
            with contextlib.suppress(OSError):
                tail.begins_anew()
                if printing.prints in (text := tail.read()):
                    yield verdicts.on_text(ABORT_IF, printing, [text])
        values: dict[str, Any] = {}
        for name, reader in self._readers.items():
            with contextlib.suppress(Exception):  # whatever a file holds, it is judged at the end
                values[name] = reader.look()
        for rule in self._rules:
            if all(rule.can_use(name, values.get(name)) for name in rule.truth.reads):
                yield rule.judge(values | self._arguments)
