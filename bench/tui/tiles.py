"""How one tile looks, at each zoom."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bench.tui.canvas import Dot, narrow
from bench.tui.core.snapshot import Health
from bench.tui.drawing import ARROWS
from bench.tui.look import DARK, TILE, UNLIT, Palette, blend

_UNLIT_RGB = np.array([UNLIT >> 16, UNLIT >> 8 & 255, UNLIT & 255])
_PLACE_VALUES = np.array([1 << 16, 1 << 8, 1])
_DIMMEST = 0x30
_WHITE = 0xFFFFFF
_ABSENT = (Health.GHOST, Health.LEASED)


@dataclass(frozen=True, eq=False)
class Zoom:
    """A tile's size in characters, and the gap to the next."""

    name: str
    width: int
    height: int
    gap_x: int
    gap_y: int

    @cached_property
    def pitch(self) -> tuple[int, int]:
        return self.width + self.gap_x, self.height + self.gap_y


ZOOMS = (
    Zoom("dots", 1, 1, 0, 0),
    Zoom("packed", 2, 1, 0, 0),
    Zoom("blocks", 2, 1, 2, 1),
    Zoom("large blocks", 4, 2, 2, 1),
    Zoom("small tiles", 6, 3, 2, 1),
    Zoom("named tiles", 7, 4, 3, 1),
    Zoom("full tiles", 12, 6, 3, 1),
)
_SMALL, _, _FULL = ZOOMS[-3:]


class Face(NamedTuple):
    """What a tile shows. `leds` is empty where they are not known."""

    title: str
    health: Health
    turn: int
    leds: bytes
    label: str = ""
    marked: bool = False
    hops: str = ""


def draw_tile(face: Face, zoom: Zoom, palette: Palette) -> list[list[Dot]]:
    if zoom.height > 2:
        return _detailed(face, zoom, palette)
    colour = _brightest(face.leds)
    if zoom.height == 1:
        return [_block(colour, face.health, face.label, face.marked, zoom.width, palette)]
    signs = _block(colour, face.health, face.label, face.marked, zoom.width - 1, palette)
    blank = (" ", signs[0][1], signs[0][2])
    return [[blank, *signs], [blank, blank, (ARROWS[face.turn], blank[1], blank[2]), blank]]


@lru_cache(maxsize=1024)
def _detailed(face: Face, zoom: Zoom, palette: Palette) -> list[list[Dot]]:
    if face.health in _ABSENT and not face.leds:
        return _outline(face, zoom, palette)
    body = blend(TILE, DARK.primary, 0.45) if face.marked else TILE
    if face.health in (Health.FAULTY, Health.SILENT):
        body = blend(body, DARK.bad, 0.35)
    arrow = (ARROWS[face.turn], DARK.muted, body)
    mark = (face.health.mark, DARK.of(face.health), body)
    edge = ("•" if face.marked else " ", DARK.text, body)
    leds = draw_leds(face.leds, face.turn, zoom is _FULL, body)
    if zoom is _SMALL:
        if face.hops and not face.marked:
            edge = (face.hops if len(face.hops) == 1 else "+", DARK.muted, body)
        return [[*row, side] for row, side in zip(leds, (arrow, edge, mark), strict=True)]
    room = zoom.width - (4 if zoom is _FULL else 2)
    title = [(char, DARK.text, body) for char in _shortened(face.title, room).center(room)]
    blank = (" ", body, body)
    head = [blank, arrow, *title, mark, blank] if zoom is _FULL else [arrow, *title, mark]
    hops = [(digit, DARK.muted, body) for digit in face.hops.rjust(len(leds))]
    return [head, *([edge if y == 1 else blank, *row, hops[y]] for y, row in enumerate(leds))]


def draw_leds(data: bytes, turn: int, large: bool, rim: int) -> list[list[Dot]]:
    """Ten characters by five, or five by three in half blocks, whose last half is `rim`."""
    own = np.frombuffer(data or bytes(75), np.uint8).reshape(5, 5, 3)
    leds = np.rot90(own, -turn).astype(int)
    rgb = np.where(leds.max(axis=2, keepdims=True) > _UNLIT_RGB.max(), leds, _UNLIT_RGB)
    rows: list[list[int]] = (rgb @ _PLACE_VALUES).tolist()
    if large:
        return [[(" ", colour, colour) for colour in row for _ in range(2)] for row in rows]
    rows.append([rim] * 5)
    return [[("▀", rows[y][x], rows[y + 1][x]) for x in range(5)] for y in (0, 2, 4)]


@lru_cache(maxsize=4096)
def _brightest(leds: bytes) -> int:
    peak = max(leds, default=0)
    at = leds.find(peak) // 3 * 3
    return int.from_bytes(leds[at : at + 3]) if peak > _DIMMEST else TILE


@lru_cache(maxsize=4096)
def _block(
    colour: int, health: Health, label: str, marked: bool, width: int, palette: Palette
) -> list[Dot]:
    """One line in one colour, with the health on it unless all is well."""
    sign = (narrow(label)[:1] or "·") if health is Health.OK else health.mark
    text = ("•" * marked + sign).ljust(width)[:width]
    if health in _ABSENT:
        return [(char, palette.of(health), palette.panel) for char in text]
    if health in (Health.FAULTY, Health.SILENT):
        colour = DARK.bad
    brightness = 2 * (colour >> 16) + 5 * (colour >> 8 & 255) + (colour & 255)
    return [(char, UNLIT if brightness > 800 else _WHITE, colour) for char in text]


def _outline(face: Face, zoom: Zoom, palette: Palette) -> list[list[Dot]]:
    inner = zoom.width - 2
    words = [_shortened(face.title, inner), "leased" if face.health is Health.LEASED else "ghost"]
    body = [word if len(word) <= inner else "" for word in words[: zoom.height - 2]]
    body = [""] * ((zoom.height - 2 - len(body)) // 2) + body
    body += [""] * (zoom.height - 2 - len(body))
    rows = [
        f"╭{ARROWS[face.turn]}{'╌' * (inner - 2)}{face.health.mark}╮",
        *(f"┆{word.center(inner)}┆" for word in body),
        f"╰{('•' if face.marked else '').ljust(inner, '╌')}╯",
    ]
    return [[(char, palette.of(face.health), palette.background) for char in row] for row in rows]


def _shortened(title: str, width: int) -> str:
    title = narrow(title)
    return title if len(title) <= width else title[: width - 1] + "…"
