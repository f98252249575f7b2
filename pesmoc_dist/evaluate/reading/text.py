"""A solver's text file, in blocks of whole lines, so that one of any size needs little memory."""

from __future__ import annotations

import codecs
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pesmoc_dist.problem.text import unicode_encoding

BLOCK = 2**22  # bytes
COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
SHOWN_LINES, SHOWN_WIDTH = 3, 100


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are no UTF-8 are most often a µ or a ° in a Western code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("pesmoc-latin-1", _as_latin_1)


@dataclass(frozen=True)
class Block:
    line: int  # the number of its first line
    text: str

    def line_at(self, position: int) -> int:
        return self.line + self.text.count("\n", 0, position)


@dataclass(frozen=True)
class TextFile:
    """A file, of which the trial wrote the bytes from `start` on."""

    path: Path
    start: int = 0

    def earlier(self) -> Iterator[Block]:
        """The part that was there before the trial."""
        return self._blocks(0, self.start, 1, BLOCK)

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """The trial's own part. Lines end in `\\n`, whether the file has that, CRLF or a bare CR."""
        line = 1 + sum(block.text.count("\n") for block in self.earlier())
        return self._blocks(self.start, self.path.stat().st_size, line, size or BLOCK)

    def between(self, start: int, stop: int) -> str:
        """The text of these bytes."""
        return "".join(block.text for block in self._blocks(start, stop, 1, BLOCK))

    def _blocks(self, start: int, stop: int, line: int, size: int) -> Iterator[Block]:
        with self.path.open("rb") as file:
            encoding = unicode_encoding(file.read(4000)) or "utf-8"
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)("pesmoc-latin-1"), True
            )
            if start and encoding in ("utf-16", "utf-32"):  # the mark gives the order of the bytes
                file.seek(0)
                decoder.decode(file.read(2 if encoding == "utf-16" else 4))
            file.seek(start)
            rest, left = "", stop - start
            while left > 0:
                data = file.read(min(size, left))
                left = left - len(data) if data else 0
                text = rest + decoder.decode(data, final=not left)
                cut = _last_break(text, 4 * size) if left else len(text)
                text, rest = text[:cut], text[cut:]
                if text:
                    yield Block(line, _cleaned(text))
                    line += text.count("\n")

    def nearest(self, words: Sequence[str]) -> str:
        """A sentence with the lines that come closest to what was sought, for a message."""
        words = sorted({word.lower() for word in words}, key=len, reverse=True)[:5]
        holding: dict[str, list[str]] = {}
        ends: list[str] = []
        for block in self.blocks():
            lines = [line for line in block.text[-20_000:].splitlines() if line.strip()]
            ends = (ends or [line for line in block.text[:20_000].splitlines() if line.strip()][:50])[
                :50
            ] + lines
            holding |= {word: found for word in words if (found := lines_holding(word, block.text))}
        if not ends:
            return "It is empty"
        best = [holding[word] for word in words if word in holding]
        if found := best[0] if best else _alike(words, ends):
            return f"The nearest lines: {_quoted(found)}"
        return f"Its last lines: {_quoted(lines or ends)}"


@dataclass(frozen=True)
class Excerpt(TextFile):
    """Some lines of a file, which are read as if they were all of it."""

    text: str = ""

    def earlier(self) -> Iterator[Block]:
        return iter(())

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        yield Block(1, self.text)


def _last_break(text: str, longest: int) -> int:
    """Where to end a block: after its last line, or between words if one line is too long to hold."""
    return text.rfind("\n") + 1 or (len(text) > longest and (text.rfind(" ") + 1 or len(text)))


def _cleaned(text: str) -> str:
    text = COLOURS.sub("", text) if "\x1b" in text else text
    return text.replace("\ufeff", "").replace("\0", " ").replace("\x1a", "")


def lines_holding(word: str, text: str, *, any_case: bool = True) -> list[str]:
    """The last few. With `any_case`, the word is in small letters."""
    lowered, end = text.lower() if any_case else text, len(text)
    lines: list[str] = []
    while len(lines) < SHOWN_LINES and (position := lowered.rfind(word, 0, end)) >= 0:
        end = lowered.rfind("\n", 0, position) + 1
        lines.insert(
            0, text[max(end, position - SHOWN_WIDTH) : position + 2 * SHOWN_WIDTH].partition("\n")[0]
        )
    return lines


def _alike(words: Sequence[str], lines: Sequence[str]) -> list[str]:
    """Lines with a word that is spelt nearly as one of these."""
    homes = {word: line for line in lines for word in re.findall(r"\w+", line.lower())}
    close = [match for word in words for match in difflib.get_close_matches(word, homes, SHOWN_LINES, 0.7)]
    return list(dict.fromkeys(homes[word] for word in close))[:SHOWN_LINES]


def _quoted(lines: Sequence[str]) -> str:
    return " | ".join(repr(" ".join(line.split())[:SHOWN_WIDTH]) for line in lines[-SHOWN_LINES:])
