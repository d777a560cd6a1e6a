"""Text from outside: decoding files as people save them, and showing strings harmlessly."""

import unicodedata

import webencodings

from bench.errors import InputError

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def decode(data: bytes, source: str) -> str:
    """UTF-8, or UTF-16 with a byte-order mark. Line ends become LF."""
    try:
        text: str = webencodings.decode(data, "utf-8", "strict")[0]
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: not UTF-8 text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
