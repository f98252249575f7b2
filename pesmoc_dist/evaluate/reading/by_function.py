"""`read: "post.py:read"`: a function of the trial's folder, watched so that no old file counts."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pesmoc_dist.evaluate import functions
from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.messages import PARAMS, TaskSpec
from pesmoc_dist.evaluate.reading.found import Readout

_watching: list[set[str]] = []  # holds one set, of the paths opened, while a function reads


@functools.cache
def _watch_opens() -> None:
    """Python's audit hooks cannot be removed, so there is one for the life of the process."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if _watching and event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
            _watching[0].add(os.path.normpath(Path(os.fsdecode(arguments[0])).absolute()))

    sys.addaudithook(note)


def read_by_function(function: Callable[[Path], Any], spec: TaskSpec, folder: Path, base: Path) -> Readout:
    inputs = Inputs(folder)
    written = inputs.written()
    _watch_opens()
    _watching.append(set())
    try:
        outcome = functions.call(function, folder, spec, base)
    finally:
        paths = map(Path, _watching.pop())
    if outcome.error:
        return Readout(errors=[f"read: {outcome.error}"])
    opened = {str(path.relative_to(folder)) for path in paths if path.is_relative_to(folder)} - {PARAMS}
    source = f"the read function, from {', '.join(sorted(opened)[:5])}" if opened else "the read function"
    readings = Readout(outcome.results, dict.fromkeys(outcome.results, source), opened or set(written))
    if opened and all(map(inputs.untouched, opened)):
        stale = f"function opened only {min(opened)}, which was copied in, and which this trial did not write"
        if not written:
            return Readout(errors=[f"read: the {stale}"])
        readings.warnings.append(f"The read {stale}.")  # compiled code may have opened others unseen
    return readings
