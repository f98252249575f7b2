"""`{name}` in templates, arguments and variables."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Collection, Mapping
from typing import Any

DOLLAR = "{$}"  # before a placeholder, a $ that does not make a variable of it
# Around a value that is set apart by marks, and not by the columns that it stands in.
BEFORE_FREE, AFTER_FREE = re.compile(r"[=:,(][ \t\"']*\Z"), re.compile(r"[\s,;)\"']|\Z")
ENDS_NAME_OR_ITEM = re.compile(r"[_/;,)\"']|\.[A-Za-z]")
KEYWORD_AND_WORDS = re.compile(r"\s*[^\s{\d]\S*(?: \S+)+\s*")  # single spaces align nothing
TOUCHING = re.compile(r"[}\d]\{\w|\w\}\d")  # a value with another, as only fixed columns allow
CARD = 80  # characters on each side of a placeholder that are looked at


def _pattern(names: Collection[str]) -> re.Pattern[str]:
    either = "|".join(map(re.escape, names)) or "(?!)"
    return re.compile(rf"(?P<sign>\$|{re.escape(DOLLAR)})?\{{(?P<name>{either})\}}")


def fill(
    text: str, values: Mapping[str, Any], *, tex: bool = False, in_fields: Mapping[str, str] | None = None
) -> str:
    """Put each value in place of its `{name}`. Other braces stay, and so does `${name}`, except in TeX."""

    def filled(match: re.Match[str]) -> str:
        if match["sign"] == "$" and not tex:
            return match[0]
        name = match["name"]
        value = in_fields[name] if in_fields and name in in_fields and _is_field(match) else values[name]
        return f"{'$' if match['sign'] else ''}{value}"

    return _pattern(values).sub(filled, text)


def is_tex(template: str) -> bool:
    return template.lower().endswith((".tex", ".tikz"))


def places(text: str, names: Collection[str]) -> list[re.Match[str]]:
    """The placeholders for these names. Each has the group `name`."""
    return [match for match in _pattern(names).finditer(text) if match["sign"] != "$"]


def after_dollars(text: str, names: Collection[str]) -> dict[str, list[re.Match[str]]]:
    """Each `${name}`, by its name."""
    found: dict[str, list[re.Match[str]]] = {}
    for match in _pattern(names).finditer(text):
        if match["sign"] == "$":
            found.setdefault(match["name"], []).append(match)
    return found


def fields(text: str, name: str) -> list[re.Match[str]]:
    """The placeholders of a template that may stand in fixed columns."""
    return [match for match in places(text, [name]) if _is_field(match)]


def _is_field(match: re.Match[str]) -> bool:
    """As none is in `width = {width}`, `mesh_{n}.msh` or `nx {n}`."""
    before = match.string[max(match.start() - CARD, 0) : match.start()].rpartition("\n")[2]
    after = match.string[match.end() : match.end() + CARD].partition("\n")[0]
    if BEFORE_FREE.search(before) and AFTER_FREE.match(after):
        return False
    if before.endswith(("_", "/")) or ENDS_NAME_OR_ITEM.match(after):
        return False
    line = before + match[0] + after
    return bool(TOUCHING.search(line)) or not KEYWORD_AND_WORDS.fullmatch(line)


def unfilled(text: str, names: Collection[str]) -> dict[str, str]:
    """What looks like a placeholder but stays as it is, each with its remedy."""
    remedies = {}
    for match in re.finditer(r"(?<!\$)\{\s*([^\W\d][\w.]{0,99})\s*(?:![rs])?(?::([^{}\n]{1,20}))?\}", text):
        written, name, style = match[0], match[1], match[2]
        if name in names and style:
            remedies[written] = f"Write {{{name}}}, and give the parameter format: {json.dumps(style)}."
        elif name in names and written != f"{{{name}}}":
            remedies[written] = f"Write {{{name}}} if it stands for the parameter."
        elif name not in names and (meant := _meant(name, names)):
            remedies[written] = f"Did you mean {{{meant}}}?"
    return remedies


def _meant(name: str, names: Collection[str]) -> str | None:
    """Many solvers use braces themselves, so only a near miss is taken for a slip."""
    lowered = {known.lower(): known for known in names if len(known) > 2}
    close = difflib.get_close_matches(name.lower(), lowered, 1, 0.8)
    return lowered[close[0]] if close else None
