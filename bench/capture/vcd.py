"""Reading a Value Change Dump (IEEE 1364).

No library fits. pyvcd refuses the names with spaces that sigrok writes. pywellen cannot say how far
it has read, and answers a time that goes backwards by printing to stdout and skipping it.
"""

import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from itertools import chain

import numpy as np

from bench.capture.signals import Block, Capture, CaptureError, Trace, left_out

_UNITS_S = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_NOT_WIRES = ("real", "realtime", "string", "event")
_UNKNOWN = 2
# Verilog's four levels and VHDL's nine. An undriven line (z) is high, through a cell's pull-up.
_VALUES = dict.fromkeys("0lL", 0) | dict.fromkeys("1hHzZ", 1) | dict.fromkeys("xXuUwW-", _UNKNOWN)


def read_vcd(pieces: Iterator[str]) -> Capture:
    first = next(pieces)
    end = re.search(r"\$enddefinitions\s+\$end", first)
    if not end:
        raise CaptureError(
            "has no $enddefinitions in its first MB: it is cut short, or no VCD file, "
            "or declares too many signals; dump only the links"
        )
    tick_s, names, others = _header(first[: end.start()])
    notes = left_out(list(others.values()), "only single wires can be")
    body = _Body(names, others, notes, line=1 + first.count("\n", 0, end.end()))
    blocks = body.blocks(chain([first[end.end() :]], pieces), tick_s)
    return Capture(list(names.values()), None, blocks, notes)


def _header(text: str) -> tuple[float, dict[str, str], dict[str, str]]:
    """The length of a tick, and by their codes the names of the wires and of other signals."""
    tick_s = 0.0
    scopes: list[str] = []
    paths: dict[str, list[str]] = {}
    others: dict[str, str] = {}
    for declaration in re.split(r"(?<!\S)\$end(?!\S)", re.sub(r"^\s*META .*", "", text)):
        match declaration.split():
            case ["$timescale", *words]:
                if scale := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([munpf]?s)", "".join(words)):
                    tick_s = float(scale[1]) * _UNITS_S[scale[2]]
            case ["$scope", _, *name]:
                scopes.append(" ".join(name))
            case ["$upscope"]:
                del scopes[-1:]
            case ["$var", kind, "1", code, *name] if kind not in _NOT_WIRES:
                paths.setdefault(code, [*scopes, " ".join(name)])
            case ["$var", _, _, code, *name]:
                others.setdefault(code, " ".join(name))
    if not tick_s:
        raise CaptureError("has no valid $timescale, so its times have no unit")
    uses = Counter(path[-1] for path in paths.values())
    names = {code: ".".join(p) if uses[p[-1]] > 1 else p[-1] for code, p in paths.items()}
    return tick_s, names, others


class _Body:
    """The value changes that follow the header."""

    def __init__(
        self, names: Mapping[str, str], others: Container[str], notes: list[str], line: int
    ) -> None:
        self._changes: list[list[int]] = [[] for _ in names]  # Tick, value, tick, value…
        self._known = {
            letter + code: (changes, value)
            for code, changes in zip(names, self._changes, strict=True)
            for letter, value in _VALUES.items()
        }
        self._others = others
        self._notes = notes
        self._line = line
        self._tick = 0
        self._vector = ""  # A vector's value, until its code follows.
        self._in_comment = False

    def blocks(self, pieces: Iterator[str], tick_s: float) -> Iterator[Block]:
        for piece in pieces:
            words = piece.split()
            last = words.pop() if words and not piece[-1].isspace() else None
            if wrong := self._take(words):
                raise self._refusal(piece, wrong)
            if last and self._take([last]):
                self._notes.append("the file is cut short; it was read up to there")
            self._line += piece.count("\n")
            traces = []
            for changes in self._changes:
                ticks, values = np.array(changes, float).reshape(-1, 2).T
                traces.append(Trace(ticks * tick_s, values == 1, values == _UNKNOWN))
                changes.clear()
            if self._tick or any(len(trace.levels) for trace in traces):
                yield Block(traces, self._tick * tick_s)

    def _take(self, words: list[str]) -> str | None:
        """Note the changes, and return the first word that is wrong."""
        known, tick = self._known, self._tick
        plain = not (self._vector or self._in_comment)
        for word in words:
            if plain and (change := known.get(word)):
                change[0].extend((tick, change[1]))
            elif plain and word[0] == "#":
                digits = word[1:]
                if not digits.isdecimal() or len(digits) > 30 or (tick := int(digits)) < self._tick:
                    return word
                self._tick = tick
            elif self._take_unusual(word):
                plain = not (self._vector or self._in_comment)
            else:
                return word
        return None

    def _take_unusual(self, word: str) -> bool:
        if self._in_comment:
            self._in_comment = word != "$end"
        elif self._vector:
            change, self._vector = self._known.get(self._vector[-1] + word), ""
            if not change:
                return word in self._others
            change[0].extend((self._tick, change[1]))
        elif word[0] in "bBrRsS":
            self._vector = word
        elif word == "$comment":
            self._in_comment = True
        else:
            return word == "$end" or word.startswith("$dump") or word[1:] in self._others
        return True

    def _refusal(self, piece: str, word: str) -> CaptureError:
        places = [found.start() for found in re.finditer(rf"(?<!\S){re.escape(word)}\s", piece)]
        backwards = word[0] == "#" and word[1:].isdecimal()
        line = self._line + piece.count("\n", 0, places[-1 if backwards else 0])
        cause = "is a time out of order" if backwards else "is no time and no change of a signal"
        return CaptureError(f"cannot be read at line {line:,}: {word[:40]!r} {cause}")
