"""A `format`: how a value is written into templates and arguments, within its width if it has one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pesmoc_dist.problem.errors import ProblemError, shown

# Python's format specification, with widths and precisions of at most two digits.
FORMAT = re.compile(
    r"(?P<align>.?[<>=^])?(?P<sign>[-+ ]?z?)#?(?P<zero>0?)(?P<width>\d{0,2})(?P<groups>[,_]?)"
    r"(?:\.(?P<precision>\d{1,2}))?(?P<type>[a-zA-Z%]?)"
)
ALL_DIGITS = 17  # of a float
FEWEST_DIGITS = 3  # that a shortened number keeps
TINY = 1e-9  # a number below this may keep one digit fewer, since its exponent takes two
WIDEN = "Widen its format, narrow its range, or leave the width out if the columns are not fixed"


def writes(spec: str, value: Any) -> bool:
    """Whether this is a format, and one for values of this type."""
    try:
        return bool(FORMAT.fullmatch(spec)) and isinstance(format(value, spec), str)
    except (ValueError, OverflowError):
        return False


def check(spec: str, values: Iterable[Any], what: str) -> None:
    if not all(writes(spec, value) for value in values):
        raise ProblemError(
            f"format: {shown(spec)} cannot write {what}. Use one such as "
            ".3f or 10.4e for a number, 02d for one that is always whole, or <8 for text."
        )


def width(spec: str) -> int:
    """0 if the format gives none."""
    return int(_parts(spec)["width"] or 0)


def is_field(spec: str) -> bool:
    """Whether its width can be meant as a limit. That of 4.6f is a habit from C, and 02d pads a name."""
    parts = _parts(spec)
    pads_a_name = bool(parts["zero"]) and parts["type"] in ("d", "") and not parts["precision"]
    return width(spec) > int(parts["precision"] or 0) and not pads_a_name


def overflow(name: str, text: str, width: int) -> str:
    return f"{{{name}}} can be {shown(text)}, which takes {len(text)} characters, and its width is {width}"


def pads_with_spaces(spec: str) -> bool:
    """As for the fields of a card, and unlike the 02d of a name such as NACA 2408."""
    parts = _parts(spec)
    return bool(parts["width"]) and not parts["zero"] and _fill(parts) == " "


def in_full(value: Any, spec: str | None) -> str:
    if value is None:
        return " " * (width(spec) if spec else 0)
    return str(value) if spec is None else format(value, spec)


def written(value: Any, spec: str | None) -> str:
    """As for a field. A real number gives up digits to keep to the width; whatever cannot is longer."""
    if value is None or spec is None:
        return in_full(value, spec)
    text, parts = format(value, spec), _parts(spec)
    is_real = parts["type"] in tuple("eEfFgG") or not parts["type"] and isinstance(value, float)
    if (
        len(text) <= width(spec)
        or not is_field(spec)
        or not is_real
        or parts["groups"]
        or _fill(parts) not in " 0"
    ):
        return text
    fewest = FEWEST_DIGITS - (abs(value) < TINY)
    fitting = [
        form
        for form in _shorter_forms(value, parts)
        if len(form) <= width(spec) and (float(form) == float(text) or _digits(form) >= fewest)
    ]
    if not fitting:
        return text
    best = min(fitting, key=lambda form: abs(float(form) - float(text)))
    if parts["zero"] or _fill(parts) == "0":
        return best.zfill(width(spec))
    return best.ljust(width(spec)) if "<" in (parts["align"] or "") else best.rjust(width(spec))


def _parts(spec: str) -> re.Match[str]:
    parts = FORMAT.fullmatch(spec)
    assert parts is not None
    return parts


def _fill(parts: re.Match[str]) -> str:
    return (parts["align"] or "")[:-1] or " "


def _shorter_forms(value: float, parts: re.Match[str]) -> Iterator[str]:
    """The most usual first. All have a point, which Nastran demands, and without which Fortran scales."""
    kind = parts["type"] or "g"
    precision = int(parts["precision"] or (6 if parts["type"] else ALL_DIGITS))
    most = {kind: precision}
    if kind in "fF" and abs(value) < 1:  # leading zeros would crowd out its digits
        most["E" if kind == "F" else "e"] = precision
    if kind in "gG":
        power = math.floor(math.log10(abs(value))) if value else 0
        most = {
            "f": min(max(precision - 1 - power, 0), ALL_DIGITS),
            "E" if kind == "G" else "e": precision - 1,
        }
    forms = [
        format(value, f"{parts['sign']}#.{decimals}{notation}")
        for notation in most
        for decimals in range(most[notation], -1, -1)
    ]
    yield from forms
    yield from (re.sub(r"(?<=[eE])\+?(-?)0*(?=\d)", r"\1", form) for form in forms)
    yield from (re.sub(r"^(\D?)0(?=\.\d)", r"\1", form) for form in forms)


def _digits(form: str) -> int:
    """The significant ones."""
    return len(re.sub(r"[eE].*|\D", "", form).lstrip("0"))
