"""All the outputs of a command that has run: by the rules under `read`, and the rest in the default way."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pesmoc_dist.evaluate.inputs import Inputs, wildcard
from pesmoc_dist.evaluate.messages import RESULTS, STDOUT, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.placeholders import fill
from pesmoc_dist.evaluate.reading import columns, curves, json_files, printed
from pesmoc_dist.evaluate.reading.found import NoNumber, Readout, Unreadable, take
from pesmoc_dist.evaluate.reading.numbers import Value
from pesmoc_dist.evaluate.reading.text import TextFile
from pesmoc_dist.evaluate.wildcards import matching_files
from pesmoc_dist.problem.plain import plain_results
from pesmoc_dist.problem.records import Read

FILES_NAMED = 10


def read_outputs(spec: TaskSpec, request: TrialRequest, folder: Path, *, failed: bool = False) -> Readout:
    """What the trial in `folder` gave. If it `failed`, no rule is applied: its files may be partial."""
    rules, inputs, readings = spec.rules, Inputs(folder), Readout()
    others = [name for name in spec.given if name not in rules]
    if others or not rules.keys() >= set(spec.needed):
        try:
            readings = _read_default(inputs, others, spec, request)
        except Exception as error:  # whatever the file holds, it fails this trial and not the runner
            readings.errors.append(str(error) or repr(error))
    unread: dict[str, dict[str, str]] = {}
    for name, rule in rules.items():
        readings.values.pop(name, None)
        if failed:
            continue
        file = _chosen_file(rule, request, inputs)
        try:
            _apply(readings, name, filled_in(rule, request), file, inputs)
        except Exception as error:
            cause = str(error) or repr(error)
            if isinstance(error, NoNumber) and name in spec.ruled and not rule.along:
                readings.values[name] = error.value
            if name in spec.outputs:
                unread.setdefault(file, {})[name] = cause
            elif name not in readings.values:
                readings.unread[name] = f"{name!r} cannot be read from {_shown(file)}: {cause}"
                readings.warnings.append(f"The extra output {name!r} cannot be read from {_shown(file)}.")
    readings.errors += [_failure(file, causes) for file, causes in unread.items()]
    return readings


def filled_in(rule: Read, request: TrialRequest) -> Read:
    """The rule for this trial, whose `file` is a wildcard."""
    where = {key: fill(cell, request.texts) for key, cell in (rule.where or {}).items()}
    return replace(rule, file=wildcard(rule.file, request) if rule.file else STDOUT, where=where or None)


def _chosen_file(rule: Read, request: TrialRequest, inputs: Inputs) -> str:
    """The last match that the trial wrote; or else whatever a message should name."""
    if not rule.file:
        return STDOUT
    pattern, literal = wildcard(rule.file, request), os.path.normpath(fill(rule.file, request.texts))
    if os.path.isfile(inputs.folder / literal):  # noqa: PTH113 - never raises
        return literal
    return (inputs.own_matches(pattern) or matching_files(pattern, inputs.folder) or [literal])[-1]


def add_printed(readings: Readout, spec: TaskSpec, folder: Path, request: TrialRequest) -> None:
    """Seek what a rule needs, and nothing else has given, in all of standard output and in every form."""
    wanted = [
        printed.Followed(name, {*spec.outputs, *request.texts})
        for name in spec.ruled
        if not spec.declares(name) and readings.sources.get(name, _shown(STDOUT)).startswith(_shown(STDOUT))
    ]
    for block in TextFile(folder / STDOUT).blocks() if wanted else ():
        for each in wanted:
            each.take(block)
    for each in wanted:
        try:
            if found := each.latest():
                readings.values[each.name] = found.value
                readings.sources[each.name] = f"{_shown(STDOUT)}, line {found.line}"
        except Unreadable as cause:
            readings.values.pop(each.name, None)
            readings.unread[each.name] = str(cause)


def _failure(file: str, causes: dict[str, str]) -> str:
    """Outputs of one file mostly fail for one reason, so only the first one's is given."""
    first, *others = causes
    nor = f". Nor can {', '.join(map(repr, others))}" if others else ""
    return f"output {first!r} cannot be read from {_shown(file)}: {causes[first]}{nor}"


def _read_default(inputs: Inputs, outputs: Sequence[str], spec: TaskSpec, request: TrialRequest) -> Readout:
    """From `results.json` if the trial wrote one, else from standard output."""
    there, whole = (inputs.folder / RESULTS).exists(), spec.needed
    if there and not inputs.untouched(RESULTS):
        values = plain_results(json_files.read_results(inputs.folder / RESULTS), whole)
        return Readout(values, dict.fromkeys(values, RESULTS))
    sds = [sd for name in spec.outputs if (sd := f"{name}_sd") not in spec.rules]
    readings = printed.read_printed(TextFile(inputs.folder / STDOUT), outputs or whole, request.texts, sds)
    readings.files.add(STDOUT)
    if there and not readings.values.keys() >= set(outputs):
        readings.warnings.append(
            f"{RESULTS} was not read, because it was copied in and the trial did not write it."
        )
    return readings


def _apply(readings: Readout, name: str, rule: Read, file: str, inputs: Inputs) -> None:
    if not (inputs.folder / file).is_file():
        raise Unreadable(f"there is no such file, so {_sought(rule)} was not found. {_written(inputs)}")
    if inputs.untouched(file):
        raise Unreadable(f"the file was copied in, and this trial did not write it. {_written(inputs)}")
    text = TextFile(inputs.folder / file, inputs.written_from(file))
    notes: set[str] = set()
    if (found := (_curve if rule.along else _number)(text, rule, notes)) is None:
        part = " in what this trial added" if text.start else ""
        raise Unreadable(f"no value was found for {_sought(rule)}{part}. {text.nearest(_words(rule))}")
    readings.values[name], readings.sources[name] = found[0], f"{_shown(file)}, {found[1]}"
    readings.warnings += [f"Reading {name!r} from {_shown(file)}, {note}." for note in sorted(notes)]
    readings.files.add(file)


def _number(text: TextFile, rule: Read, notes: set[str]) -> tuple[object, str] | None:
    """The value, and where in the file it is from."""
    found = find(text, rule, notes)
    if (taken := take(rule.take, deque(found, maxlen=rule.last) if rule.last else found)) is None:
        return None
    line = f"line {taken.line}, " if taken.line else ""
    among = f", {rule.take} of {'the last ' * bool(rule.last)}{taken.count:,}" if taken.count > 1 else ""
    return taken.value, f"{line}{_sought(rule)}{among}"


def _curve(text: TextFile, rule: Read, notes: set[str]) -> tuple[object, str] | None:
    x, y = curves.find(text, rule, notes)
    return ((x, y), f"{_sought(rule)}, {len(x):,} points from {min(x):.6g} to {max(x):.6g}") if x else None


def find(text: TextFile, rule: Read, notes: set[str]) -> Iterator[tuple[Value, int]]:
    if rule.pattern is not None:
        from pesmoc_dist.evaluate.reading import patterns  # `regex` is slow to import

        return patterns.find(text, rule.pattern)
    if rule.column is not None:
        return columns.find(text, rule, notes)
    return json_files.find(text, str(rule.key))


def _words(rule: Read) -> list[str]:
    if rule.pattern is not None:
        from pesmoc_dist.evaluate.reading import patterns

        return patterns.fixed_words(rule.pattern)
    return rule.key.split(".") if rule.key else [rule.column] if isinstance(rule.column, str) else []


def _sought(rule: Read) -> str:
    if rule.pattern is not None:
        return f"pattern '{rule.pattern}'"
    cells = " and ".join(f"{column} is {cell!r}" for column, cell in (rule.where or {}).items())
    where = f" where {cells}" if cells else ""
    along = f" along {rule.along!r}" if rule.along else ""
    table = f" (table: {rule.table})" if rule.table else ""
    return f"key {rule.key!r}" if rule.column is None else f"column {rule.column!r}{along}{table}{where}"


def _shown(file: str) -> str:
    return "standard output" if file == STDOUT else file


def _written(inputs: Inputs) -> str:
    names = inputs.written()
    more = f" and {len(names) - FILES_NAMED} more" if len(names) > FILES_NAMED else ""
    return f"It wrote {', '.join(names[:FILES_NAMED]) or 'no file'}{more}"
