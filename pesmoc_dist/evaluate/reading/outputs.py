"""All the outputs of a command that has run: by the rules under `read`, and the rest in the default way."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.messages import RESULTS, STDOUT, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.placeholders import fill
from pesmoc_dist.evaluate.reading import columns, json_files
from pesmoc_dist.evaluate.reading.found import Readout, Unreadable, take
from pesmoc_dist.evaluate.reading.numbers import Value
from pesmoc_dist.evaluate.reading.printed import read_printed
from pesmoc_dist.evaluate.reading.text import TextFile
from pesmoc_dist.problem.plain import plain
from pesmoc_dist.problem.records import Read

FILES_NAMED = 10


def read_outputs(spec: TaskSpec, request: TrialRequest, folder: Path, *, failed: bool = False) -> Readout:
    """What the trial in `folder` gave. If it `failed`, no rule is applied: its files may be partial."""
    rules = spec.read if isinstance(spec.read, dict) else {}
    inputs, readings = Inputs(folder), Readout()
    if others := [name for name in spec.outputs if name not in rules]:
        try:
            readings = _read_default(inputs, others, request)
        except Exception as error:  # whatever the file holds, it fails this trial and not the runner
            readings.errors.append(str(error) or repr(error))
    unread: dict[str, dict[str, str]] = {}
    for name, rule in rules.items():
        readings.values.pop(name, None)
        file = os.path.normpath(fill(rule.file, request.texts)) if rule.file else STDOUT
        if rule.where:
            rule = replace(rule, where={key: fill(cell, request.texts) for key, cell in rule.where.items()})
        try:
            if not failed:
                _apply(readings, name, rule, file, inputs)
        except Exception as error:
            if name in spec.outputs:
                unread.setdefault(file, {})[name] = str(error) or repr(error)
            else:
                readings.warnings.append(f"The extra output {name!r} cannot be read from {_shown(file)}.")
    readings.errors += [_failure(file, causes) for file, causes in unread.items()]
    return readings


def _failure(file: str, causes: dict[str, str]) -> str:
    """Outputs of one file mostly fail for one reason, so only the first one's is given."""
    first, *others = causes
    nor = f". Nor can {', '.join(map(repr, others))}" if others else ""
    return f"output {first!r} cannot be read from {_shown(file)}: {causes[first]}{nor}"


def _read_default(inputs: Inputs, outputs: Sequence[str], request: TrialRequest) -> Readout:
    """From `results.json` if the trial wrote one, else from standard output."""
    there = (inputs.folder / RESULTS).exists()
    if there and not inputs.untouched(RESULTS):
        values = {
            name: plain(value) for name, value in json_files.read_results(inputs.folder / RESULTS).items()
        }
        return Readout(values, dict.fromkeys(values, RESULTS))
    readings = read_printed(TextFile(inputs.folder / STDOUT), outputs, request.texts)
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
    if (taken := take(rule.take, _find(text, rule, notes))) is None:
        part = " in what this trial added" if text.start else ""
        raise Unreadable(f"no value was found for {_sought(rule)}{part}. {text.nearest(_words(rule))}")
    readings.values[name] = taken.value
    line = f", line {taken.line}" if taken.line else ""
    among = f", {rule.take} of {taken.count:,}" if taken.count > 1 else ""
    readings.sources[name] = f"{_shown(file)}{line}, {_sought(rule)}{among}"
    readings.warnings += [f"Reading {name!r} from {_shown(file)}, {note}." for note in sorted(notes)]
    readings.files.add(file)


def _find(text: TextFile, rule: Read, notes: set[str]) -> Iterator[tuple[Value, int]]:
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
    return f"key {rule.key!r}" if rule.column is None else f"column {rule.column!r}{where}"


def _shown(file: str) -> str:
    return "standard output" if file == STDOUT else file


def _written(inputs: Inputs) -> str:
    names = inputs.written()
    more = f" and {len(names) - FILES_NAMED} more" if len(names) > FILES_NAMED else ""
    return f"It wrote {', '.join(names[:FILES_NAMED]) or 'no file'}{more}"
