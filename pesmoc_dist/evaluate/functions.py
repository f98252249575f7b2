"""Calling the user's Python functions: a task's own, and one that reads its outputs."""

from __future__ import annotations

import contextlib
import ctypes
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pesmoc_dist.evaluate.messages import LONGEST_ERROR, Outcome, TaskSpec
from pesmoc_dist.problem.plain import plain_results


def load(function: str | bytes, base: Path) -> Callable[[Any], Any]:
    """Import or unpickle a function, with the config's folder as the working folder."""
    from pesmoc_dist.problem.functions import load_function

    os.chdir(base)
    return pickle.loads(function) if isinstance(function, bytes) else load_function(function, base)


def call(function: Callable[[Any], Any], argument: Any, spec: TaskSpec, base: Path) -> Outcome:
    """What the function returns, as plain values, or why it returned nothing of use."""
    pid, outputs = os.getpid(), spec.outputs
    try:
        results = function(argument)
        if results is None and not outputs:  # it only makes files, for the tasks after it
            return Outcome()
        if not hasattr(results, "items"):
            example = ", ".join(f"{name!r}: ..." for name in [*spec.given, *spec.needed][:3])
            kind = type(results).__name__
            return Outcome(error=f"the function returned {kind}, not a dict like {{{example}}}")
        return Outcome(plain_results(results, whole=spec.needed))
    except BaseException as error:  # even sys.exit() is only this trial's failure
        return Outcome(error=describe(error, base))
    finally:
        flush_output()
        if os.getpid() != pid:  # the function forked, and only the original may answer
            os._exit(0)


def describe(error: BaseException, base: Path) -> str:
    """Log the traceback from the user's first frame on, and sum it up in a line."""
    frames = error.__traceback__
    while frames is not None and Path(frames.tb_frame.f_code.co_filename).parent == Path(__file__).parent:
        frames = frames.tb_next
    with contextlib.suppress(OSError):  # the disk may be full
        os.write(2, "".join(traceback.format_exception(type(error), error, frames)).encode(errors="replace"))
    message = " ".join(str(error).split())[:LONGEST_ERROR]
    missing = error.filename if isinstance(error, FileNotFoundError) else None
    if isinstance(missing, str) and os.path.lexists(base / missing):
        message += " (a trial runs in a folder of its own: list this file under the task's `files`)"
    return f"{type(error).__name__}: {message}".removesuffix(": ")


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    ctypes.CDLL(None).fflush(None)  # what compiled code printed
