"""Tables whose header and rows each take several lines, as HSPICE writes its measurements.

Such rows are joined, so that readers see one line for each. Evaluators import this, so it stays light.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, chain, cycle, groupby, islice, takewhile

from pesmoc_dist.problem import limits

Line = tuple[int, str]  # its number and its text

LOOK_AHEAD = 60  # lines of values, at least, from which their pattern is judged
# HSPICE writes `failed` for a measurement. A line with an empty cell between tabs is not short.
VALUES = re.compile(
    r"(?!(?:^|.*\t) *\t|.*\t\s*$)\s*(?:(?:[-+]?(?:\.?\d|nan|inf\b)\S*|failed|\*{3,})(?:\s+|$))++",
    re.IGNORECASE,
)
NO_NAMES = re.compile(r"""^\s*[.$*]|[="']|[,;:|.](?:\s|$)|^\W*$""")
TITLE = re.compile(r"^\s*[.$]|'")
MARK = re.compile(r"\s*(?:[#%!]+|//)")
UNIT = re.compile(
    r"[(\[].*|[-%1]|none|°\w?|(?:deg|rad|sec|min|hr?|dB|rpm|psi|ksi|in|ft|lbf?|[CK]|volts?|amps?|seconds?)\b.*"
    r"|[fpnuµmckMG]?(?:m|g|s|N|Nm|Pa|Hz|W|V|A|J|F|H|S|bar|[oO]hms?|Ω)(?:\^?[0-9²³])?(?:[-/·*.]\S+)?"
)
INCOMPLETE = "nan:incomplete_row"  # in each cell of such a row, where readers expect a number
PROSE = {"the", "of", "for", "and", "is", "are", "was", "with", "from", "to", "now", "at", "by", "on"}


@dataclass(frozen=True)
class Wrapping:
    """How the rows below some text are wrapped, or may be."""

    widths: tuple[int, ...]  # the values in each line of a row
    header: tuple[str, ...] = ()  # its lines, if it names as many
    sure: bool = True

    @property
    def aligned(self) -> bool:
        """Whether the words of the header's lines begin, or end, below one another."""
        spans = [[word.span() for word in re.finditer(r"\S+", line)] for line in self.header]
        is_telling = len(spans[0]) > 2 or "  " in "".join(map(str.strip, self.header))
        return is_telling and any(
            len({tuple(span[side] for span in line) for line in spans}) == 1 for side in (0, 1)
        )


# Told of rows that may or may not be wrapped, and of their first line. They are then passed on as they are.
Doubt = Callable[[Wrapping, int], None]


def joined(lines: Iterable[Line], doubt: Doubt, count: int | None = None) -> Iterator[Line]:
    """The lines, with each wrapped row as one, and their header too.

    Args:
        lines: Those that are not blank.
        count: The lines of each row, if the user has said so.
    """
    held: deque[Line] = deque()  # the last lines of text, which may turn out to be a header
    wrapping = None
    for are_values, group in groupby(lines, key=lambda line: VALUES.fullmatch(line[1]) is not None):
        if not are_values:
            for line in group:
                held.append(line)
                if len(held) > limits.RECORD_LINES + 2:
                    yield held.popleft()
            continue
        above = [text for _, text in held]
        rest = iter(group)
        first = list(islice(rest, LOOK_AHEAD + 2 * (count or len(above))))
        widths = [len(text.split()) for _, text in first]
        found = _wrapping(above, widths, count)
        wrapping = found or _resumed(wrapping, above, widths)
        for _ in found.header if found and found.sure else ():
            held.pop()
        yield from held
        held.clear()
        if wrapping and wrapping.sure:
            yield from _rows(chain(first, rest), wrapping, first[0][0])
            continue
        if wrapping:
            doubt(wrapping, first[0][0])
        yield from chain(first, rest)
    yield from held


def _rows(lines: Iterator[Line], wrapping: Wrapping, start: int) -> Iterator[Line]:
    """A row that is cut short, or out of step, gives no numbers at all: nothing shows which are missing."""
    if wrapping.header:
        yield start, "  ".join(wrapping.header)
    while row := list(islice(lines, len(wrapping.widths))):
        cells = [text.split() for _, text in row]
        if tuple(map(len, cells)) != wrapping.widths:
            cells = [[INCOMPLETE] * sum(wrapping.widths)]
        yield row[0][0], "  ".join("nan" if cell.lower() == "failed" else cell for cell in chain(*cells))


def _wrapping(above: list[str], widths: list[int], count: int | None) -> Wrapping | None:
    if count == 1:
        return None
    if count is None and any(line.startswith("$DATA") for line in above):
        return _of_hspice(above, widths)
    header = _names(above)
    sizes = [len(line.split()) for line in header]
    if count:
        fits = (i for i in reversed(range(len(header))) if sum(sizes[i:]) == sum(widths[:count]))
        return Wrapping(tuple([*widths, *[0] * count][:count]), tuple(header[next(fits, len(header)) :]))
    wrapping = _by_shape(header, sizes, widths)
    return replace(wrapping, sure=True) if wrapping and "alter#" in "".join(wrapping.header) else wrapping


def _of_hspice(above: list[str], widths: list[int]) -> Wrapping | None:
    """All below the title is names. Long ones may break at other places than their values do."""
    header = tuple(takewhile(lambda line: not TITLE.search(line), reversed(above)))[::-1]
    total, ends = sum(len(line.split()) for line in header), list(accumulate(widths))
    if total in ends:
        return Wrapping(tuple(widths[: ends.index(total) + 1]), header)
    return Wrapping((total,), header) if len(header) > 1 else None  # no row fits, so none gives a value


def _by_shape(header: list[str], sizes: list[int], widths: list[int]) -> Wrapping | None:
    """Full lines and then a shorter one show a row's end. Without that, only the header's shape is a sign."""
    full = widths[0]
    length = next((place for place, width in enumerate(widths, 1) if width != full), None)
    if full < 2:
        return None
    if length is not None:
        shape = tuple(widths[:length])
        if shape[-1] > full or not _repeats(shape, widths):
            return None
        for start in reversed(range(len(header))):
            if sizes[start:] in ([sum(shape)], list(shape)):
                return Wrapping(shape, tuple(header[start:]))
        return Wrapping(shape, sure=False) if len(widths) >= 2 * length else None
    for start in range(max(len(header) - len(widths), 0), len(header) - 1):
        # A run of rows that is cut off by the look ahead may be of any length.
        may_be_whole = len(widths) % (len(header) - start) == 0 or len(widths) >= LOOK_AHEAD
        if (
            set(sizes[start:]) == {full}
            and (may_be_whole or "alter#" in header[-1])
            and _are_all_names(header[start:])
        ):
            return Wrapping(tuple(sizes[start:]), tuple(header[start:]), sure=False)
    return None


def _repeats(shape: tuple[int, ...], widths: list[int]) -> bool:
    """The last line may have been cut short."""
    expected = list(islice(cycle(shape), len(widths)))
    return widths[:-1] == expected[:-1] and widths[-1] <= expected[-1]


def _resumed(wrapping: Wrapping | None, above: list[str], widths: list[int]) -> Wrapping | None:
    """A remark between two rows does not end their table."""
    if wrapping is None or not wrapping.sure or len(wrapping.widths) < 2:
        return None
    is_header = len(above[-1].split()) == widths[0] and _are_all_names(_names(above)[-1:])
    goes_on = len(widths) >= len(wrapping.widths) and _repeats(wrapping.widths, widths)
    return wrapping if goes_on and not is_header else None


def _names(above: list[str]) -> list[str]:
    """The last lines, as far as they could be lists of names, without their comment marks."""
    lines: list[str] = []
    for line in reversed(above):
        line = " " * mark.end() + line[mark.end() :] if (mark := MARK.match(line)) else line
        if NO_NAMES.search(line):
            break
        lines.append(line.rstrip())
    return lines[::-1]


def _are_all_names(lines: list[str]) -> bool:
    """As opposed to a sentence, a line of units, or titles in two lines, in which words mostly recur."""
    words = [word for line in lines for word in line.split()]
    if not words or len(set(words)) < len(words) or PROSE & {word.lower() for word in words}:
        return False
    return not any(
        2 * sum(map(bool, map(UNIT.fullmatch, line.split()))) > len(line.split()) for line in lines[1:]
    )
