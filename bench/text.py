"""Text from outside: decoding files as people save them, and showing strings harmlessly."""

import codecs
import re
import unicodedata

from bench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, or whatever a byte-order mark declares. Line ends become LF."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: not {(encoding or 'utf-8').upper()} text; save it as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def tidied(data: bytes) -> str:
    """Keys or certificates as their tools wrote them, whatever an editor has done to the file.

    That is ASCII, with no blanks around a line and an LF after each. It is never empty.
    """
    text = data.decode(_wide_encoding(data) or "ascii", "ignore").encode("ascii", "ignore").decode()
    return "".join(f"{line.strip()}\n" for line in re.split(r"\r*\n|\r", text.rstrip("\x1a\r\n")))


def _wide_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def counted(count: int, noun: str) -> str:
    """As in "1 cell" and "1,024 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """The text on one line, with whatever a terminal would obey spelled out, as in `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _DIRECTION_CONTROLS
        else char
        for char in text
    )


def defused(value: object) -> str:
    """A field for a CSV, which no spreadsheet takes for a formula."""
    text = printable("" if value is None else str(value))
    parts = text.split(";")  # Some locales split fields there.
    return ";".join("'" + p if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts)
