"""Files as editors and spreadsheets save them: bounded in size, in whatever encoding."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from pesmoc_dist.problem.errors import ProblemError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = "cp1252"
# Other scripts, read as Western, give runs of accented letters, rare signs, or signs within words.
NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\x00-\x7fÀ-ÿœŒµ°²³±·€£§©®™½¼¾…–—‘’“”„«»¿¡\xa0]|[°²³±£§©®½¼¾][a-zà-ÿ]")
LEGACY = [WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
LEGACY += ["mac_roman", "cp850", "cp437", "cp866", "koi8_r", "iso8859_2", "iso8859_15"]
LEGACY += ["cp932", "gb18030", "cp949", "cp950", "euc_jp"]
XLSX, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how a workbook begins, which is no text


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise ProblemError("there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise ProblemError("this is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ProblemError(f"the file cannot be read ({reason}). Check its path and permissions.") from None
    if len(data) > limit:
        raise ProblemError(f"the file is too large. The limit is {limit // 2**20} MiB.")
    return data


def decode(data: bytes, expected: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text, with plain line ends, and its encoding if that is only a guess.

    Nothing marks a legacy code page, but `expected` words that come out right give it away. A general
    detector comes last, because it takes a short Western text with one accent for Chinese or UTF-16.
    """
    encoding, guess = unicode_encoding(data), None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ProblemError(f"the {encoding.upper()} text is damaged. Save it again as UTF-8.") from None
        encoding, certain = _legacy_encoding(data, expected)
        text, guess = data.decode(encoding, "replace"), None if certain else encoding
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise ProblemError("this is not a text file: it holds NUL bytes. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guess


def unicode_encoding(data: bytes) -> str | None:
    """The encoding, if a byte-order mark or the padding of a wide one shows it."""
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, wide encodings show in the zero bytes that pad ASCII characters.
    head = data[:4000]
    padded = tuple(head[offset::4].count(0) > len(head) / 8 for offset in range(4))
    wide: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return wide.get(padded)


def _legacy_encoding(data: bytes, expected: Iterable[str]) -> tuple[str, bool]:
    """The likeliest code page, and whether expected words bear it out."""
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:100_000]
    words = [word.casefold() for word in expected if not word.isascii()]
    readings = {page: sample.decode(page, "replace").casefold() for page in ["utf-8", *LEGACY]}
    best = max(readings, key=lambda page: sum(word in readings[page] for word in words))
    if any(word in readings[best] for word in words):
        return best, True
    damaged = readings["utf-8"].count("\ufffd")
    if sum(not character.isascii() for character in readings["utf-8"]) >= 2 * damaged:
        return "utf-8", False
    if not NOT_WESTERN.search(sample.decode(WESTERN, "replace")):
        return WESTERN, False

    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=LEGACY[1:]).best()
    return guess.encoding if guess else "utf-8", False
