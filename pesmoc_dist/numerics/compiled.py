"""The one way in which inner loops are compiled, and the array types that they share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from pesmoc_dist.numerics.code_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops use vector instructions; infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place to write it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written, or there is no source file
        dispatcher._cache = CodeCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile into each caller. Only so can a cached loop take a function as an argument."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
