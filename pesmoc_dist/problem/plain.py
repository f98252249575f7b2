"""Whatever a simulation returns, as Python's built-in types. It imports nothing that a runner may lack."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Container, Mapping
from typing import Any

LONGEST = 10_000  # items of a list or an array, and characters of another object's text
DEEPEST = 8


def plain(value: Any, depth: int = 0, longest: float = LONGEST) -> Any:
    """The value as None, bool, int, float, str, list or dict, which need none of the user's modules to read.

    An array of one number becomes that number. One that is too long becomes a note of its size.
    """
    if hasattr(value, "tolist") and hasattr(value, "shape"):
        if (size := math.prod(value.shape)) > longest:
            return f"an array of {size} values"
        value = value.item() if size == 1 else value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping) and depth < DEEPEST:
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset) and depth < DEEPEST:
        if len(value) > longest:
            return f"a list of {len(value)} values"
        return [plain(item, depth + 1, longest) for item in value]
    with contextlib.suppress(Exception):
        if hasattr(value, "__float__"):
            return float(value)
    return str(value)[:LONGEST]


def plain_results(results: Mapping[Any, Any], whole: Container[str]) -> dict[str, Any]:
    """Those that must stay `whole`, as a curve must, may be of any length."""
    return {
        str(name): plain(v, longest=math.inf if name in whole else LONGEST) for name, v in results.items()
    }
