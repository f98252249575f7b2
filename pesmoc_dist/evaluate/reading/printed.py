"""Outputs on standard output, for a task that gives no `read`: a line of JSON, or `name = value`."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from pesmoc_dist.evaluate.reading.found import Readout, Unreadable
from pesmoc_dist.evaluate.reading.numbers import leading_number
from pesmoc_dist.evaluate.reading.text import Block, TextFile
from pesmoc_dist.problem.plain import plain

# Extra outputs are the last this many names, in the last this many characters.
MOST_EXTRAS, EXTRAS_WITHIN = 100, 2**20
LOOK_AROUND = 200  # characters
SI_UNIT = r"[pnuµmckMG]?(?:m|g|s|N|Nm|Pa|Hz|W|V|A|J|K|F|bar|rad|ohm|Ω)(?:\^?[0-9²³])?(?:[/·*]\S+)?"
UNIT = rf"(?:[-%]|°\w?|deg|dB|rpm|{SI_UNIT})"
# What may stand before a name. After a word it is the end of a longer name, as in `initial mass = 9`.
BEFORE_A_NAME = re.compile(
    rf"(?:^\s*|[,;|:\]>]\s*|(?:^|\s)[-*#%!(]+\s*|\t|\s\s|(?<![^\s=:])[-+.]?[0-9][-+.0-9eEdD]*\s(?:\[?{UNIT}\]?\s)?)$"
)
AFTER_A_NAME = rf"(?P<gap>[^\S\n]*(?:[(\[]{UNIT}[)\]]|\.{{2,}})?[^\S\n]*)(?P<sign>:?=|:)[^\S\n]*(?=\S)"
EXTRA = re.compile(r"(?<![\w.])([^\W\d][\w.]{0,63}(?:\([\w.,]{1,32}\))?)[^\S\n]*=[^\S\n]*(?=[^\s=])")
JSON_LINE = re.compile(r"^[^\S\n]*\{.*\}[^\S\n]*$", re.MULTILINE)


class Form(IntEnum):
    """How a value was printed. A lower form is read only if there is none of a higher one."""

    LONGER_NAME = 0  # `total mass = 3`, which is never read
    OTHER_CASE = 1  # `Mass = 3`
    WITHIN_A_LINE = 2  # `step 7: mass = 3`
    LABEL = 3  # `mass: 3` or `mass [kg] = 3`, at the start of a line
    ASSIGNMENT = 4  # `mass = 3`, at the start of a line
    JSON = 5


@dataclass(frozen=True)
class Sighting:
    value: Any
    line: int
    text: str


def read_printed(
    file: TextFile, outputs: Sequence[str], inputs: Collection[str], optional: Sequence[str] = ()
) -> Readout:
    """The outputs and the extra outputs. `inputs` are the names of the design, which solvers often echo.

    The `optional` names are extra outputs that are sought in every form, as outputs are.
    """
    seen: dict[str, dict[Form, Sighting]] = {name: {} for name in (*outputs, *optional)}
    record, end = None, Block(1, "")
    for block in file.blocks():
        record = _last_json(block, outputs) or record
        lowered = block.text.lower()
        for name in seen:
            if name.lower() in lowered:
                seen[name] |= _last_sightings(block, name, {*outputs, *inputs})
        end = (
            block
            if len(block.text) > EXTRAS_WITHIN or not end.text
            else Block(end.line, end.text + block.text)
        )
    readings = Readout()
    _add_extras(
        readings, end, {*inputs, *outputs, *(s.text for name in outputs for s in seen[name].values())}
    )
    if record is not None:
        for name, value in record.value.items():
            seen.setdefault(name, {})[Form.JSON] = Sighting(plain(value), record.line, name)
    for name, forms in seen.items():
        _choose(readings, name, forms)
    return readings


class Followed:
    """One name that a rule is about. A rule must not rest on an earlier value, such as an echoed setting."""

    def __init__(self, name: str, others: Collection[str]) -> None:
        self.name, self._others = name, others
        self._forms: dict[Form, Sighting] = {}

    def take(self, block: Block) -> bool:
        """Whether this block gives it in the form that is read."""
        if self.name.lower() not in block.text.lower():
            return False
        found = _last_sightings(block, self.name, self._others)
        found.pop(Form.LONGER_NAME, None)
        if record := _last_json(block, [self.name]):
            found[Form.JSON] = Sighting(plain(record.value[self.name]), record.line, self.name)
        self._forms |= found
        return bool(found) and max(self._forms) in found

    def latest(self) -> Sighting | None:
        """Raises `Unreadable` if it is printed in two ways that disagree."""
        if self._forms and _is_overtaken(self._forms):
            lines = " and ".join(str(each.line) for each in self._forms.values())
            raise Unreadable(
                f"{self.name!r} is printed in several ways, with different values (lines {lines}). "
                "Give a pattern for it under `read`"
            )
        return self._forms[max(self._forms)] if self._forms else None


def _last_json(block: Block, outputs: Sequence[str]) -> Sighting | None:
    """JSON lines with none of the outputs are the solver's log."""
    for match in reversed(list(JSON_LINE.finditer(block.text)) if "{" in block.text else []):
        if (record := _json_object(match[0])).keys() & outputs:
            return Sighting(record, block.line_at(match.start()), "")
    return None


def _json_object(line: str) -> dict[str, Any]:
    try:
        return json.loads(line) if line.lstrip().startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def _before(text: str, position: int) -> str:
    """The line up to a position, or the end of that."""
    start = max(0, position - LOOK_AROUND)
    before = text[start:position].rpartition("\n")
    return before[2] if before[1] or not start else f"…{before[2]}"


def _after(text: str, position: int) -> str:
    return text[position : position + 2 * LOOK_AROUND].partition("\n")[0]


def _last_sightings(block: Block, name: str, other_names: Collection[str]) -> dict[Form, Sighting]:
    """The last time that a block gives this output, in each form down to its last assignment."""
    found: dict[Form, Sighting] = {}
    # M and m are often different things, as are two names of the problem that differ only in case.
    spelling = re.escape(name) if len(name) == 1 else f"(?i:{re.escape(name)})"
    matches = re.compile(rf"(?P<name>{spelling}){AFTER_A_NAME}").finditer(block.text)
    for match in reversed([m for m in matches if m["name"] == name or m["name"] not in other_names]):
        before = _before(block.text, match.start())
        if (form := _form(match, before, name)) is None or form in found:
            continue
        text = f"{before.split()[-1]} {match['name']}" if form is Form.LONGER_NAME else match["name"]
        found[form] = Sighting(
            leading_number(_after(block.text, match.end())), block.line_at(match.start()), text
        )
        if form is Form.ASSIGNMENT:
            break
    return found


def _form(match: re.Match[str], before: str, name: str) -> Form | None:
    if not before.strip() and match["name"] == name:
        return Form.ASSIGNMENT if match["sign"] == "=" and not match["gap"].strip() else Form.LABEL
    if before.lstrip().startswith('{"'):  # text within a JSON log
        return None
    if BEFORE_A_NAME.search(before[-40:] if len(before) <= 40 else f"…{before[-40:]}"):
        return Form.WITHIN_A_LINE if match["name"] == name else Form.OTHER_CASE
    return Form.LONGER_NAME if before[-1].isspace() else None


def _choose(readings: Readout, name: str, forms: dict[Form, Sighting]) -> None:
    longer = forms.pop(Form.LONGER_NAME, None)
    if not forms:
        if longer:
            readings.warnings.append(
                f"{name!r} appears only as {longer.text!r}. To read that, give a pattern under `read`."
            )
        return
    best = max(forms)
    chosen = forms[best]
    readings.values[name] = chosen.value
    how = " (JSON)" if best is Form.JSON else "" if chosen.text == name else f" (as {chosen.text})"
    readings.sources[name] = f"standard output, line {chosen.line}{how}"
    if _is_overtaken(forms):
        kind = {Form.JSON: "a line of JSON", Form.WITHIN_A_LINE: "within a line"}.get(best, "a line's start")
        readings.warnings.append(
            f"{name!r} was read from {kind}, but is printed again later, and the two values differ. "
            "Print it in one way only, or give a pattern under `read`."
        )


def _is_overtaken(forms: dict[Form, Sighting]) -> bool:
    """Whether another number follows the one that is read, in a lower form."""
    chosen = forms[max(forms)]
    later = [other.value for other in forms.values() if other.line > chosen.line]
    return any(isinstance(value, float) and value != chosen.value for value in later)


def _add_extras(readings: Readout, end: Block, known: Collection[str]) -> None:
    """Other numbers that are printed as `name = value`."""
    seen: set[str] = set()
    extras = []
    for name, match in _assignments_backwards(end.text):
        if name in known or name in seen:
            continue
        seen.add(name)
        if isinstance(value := leading_number(_after(end.text, match.end())), float):
            extras.append((name, value, match.start()))
        if len(extras) > MOST_EXTRAS:
            readings.warnings.append(
                f"Only the last {MOST_EXTRAS} extra outputs that it prints are recorded."
            )
            break
    for name, value, position in reversed(extras[:MOST_EXTRAS]):
        readings.values[name] = value
        readings.sources[name] = f"standard output, line {end.line_at(position)}"


def _assignments_backwards(text: str) -> Iterator[tuple[str, re.Match[str]]]:
    """Those that begin a line, and those that follow another on its line."""
    for match in reversed(list(EXTRA.finditer(text, max(0, len(text) - EXTRAS_WITHIN)))):
        before = _before(text, match.start())
        if (
            not before.strip()
            or EXTRA.match(before.lstrip() + match[0] + "0")
            and BEFORE_A_NAME.search(before)
        ):
            yield match[1], match
