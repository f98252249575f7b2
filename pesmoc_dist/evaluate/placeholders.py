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


def _pattern(names: Collection[str]) -> re.Pattern[str]:
    either = "|".join(map(re.escape, names)) or "(?!)"
    return re.compile(rf"(?P<sign>\$|{re.escape(DOLLAR)})?\{{(?P<name>{either})\}}")


def fill(text: str, values: Mapping[str, Any], *, tex: bool = False) -> str:
    """Put each value in place of its `{name}`. Other braces stay, and so does `${name}`, except in TeX."""

    def filled(match: re.Match[str]) -> str:
        if match["sign"] == "$" and not tex:
            return match[0]
        return f"{'$' if match['sign'] else ''}{values[match['name']]}"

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
    """The placeholders of a template that may stand in fixed columns, as `width = {width}` does not."""
    return [
        match
        for match in places(text, [name])
        if not BEFORE_FREE.search(text, max(match.start() - 80, 0), match.start())
        or not AFTER_FREE.match(text, match.end())
    ]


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
