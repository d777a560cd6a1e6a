"""Draws a scene.

Each pixel holds the number of an ink, and each LED has an ink of its own. So the tiles are drawn
once for as long as they lie still, and a GIF's palette is chosen among inks rather than pixels.
"""

import io
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from bench.errors import InputError
from bench.layout import Port
from bench.picture.scene import Extent, Face, Scene
from bench.text import printable

MAX_SIDE_PX = 4096
_LEAST_WIDTH_PX = 380
# For each size of an LED, how large the tiles may be together. A glyph needs three to be read.
_ROOM_PX = {2: 1000, 3: 1000} | dict.fromkeys(range(4, 13), 400)
_MARGIN_PX = 8
_LINE_PX = 18
_FONT_PX = 13
_LINES = 3

_TABLE_RGB, _ALARM_RGB, _TEXT_RGB = (22, 24, 29), (255, 190, 0), (225, 228, 235)
_SHADES = 6
_FIXED_INKS = np.vstack(
    [
        [_TABLE_RGB, (58, 66, 84), (0, 0, 0), (110, 170, 255), _ALARM_RGB],
        np.linspace(_TABLE_RGB, _TEXT_RGB, _SHADES),
        np.linspace(_TABLE_RGB, _ALARM_RGB, _SHADES),
    ]
).astype(np.uint8)
_TABLE, _RIM, _BOARD, _NORTH, _ALARM, _TEXT = range(6)
_ALARM_TEXT = _TEXT + _SHADES
FIXED_INKS = len(_FIXED_INKS)

Pixels = NDArray[np.int32]
_Marks = frozenset[tuple[str | None, Port | None]]


@dataclass(frozen=True)
class Drawing:
    pixels: Pixels
    """Indices into `inks`."""
    inks: NDArray[np.uint8]
    """Red, green and blue. The first `FIXED_INKS` are the same in every drawing."""

    def png(self) -> bytes:
        file = io.BytesIO()
        Image.fromarray(self.inks.take(self.pixels, axis=0)).save(file, "PNG", compress_level=3)
        return file.getvalue()


class Painter:
    """Draws scenes of one size, whose tiles lie within `extent`."""

    def __init__(self, extent: Extent) -> None:
        across = max(extent.columns, extent.rows)
        fitting = [px for px, room in _ROOM_PX.items() if across * _pitch_px(px) <= room]
        self._led_px = max(fitting, default=1)
        self._pitch_px = _pitch_px(self._led_px)
        self._extent = extent
        tiles_px = extent.columns * self._pitch_px
        self.width = max(tiles_px + 2 * _MARGIN_PX, _LEAST_WIDTH_PX)
        self.height = extent.rows * self._pitch_px + 2 * _MARGIN_PX + _LINES * _LINE_PX
        if max(self.width, self.height) > MAX_SIDE_PX:
            raise InputError(
                f"the picture is too large to make: the tiles lie over {extent.columns:,} × "
                f"{extent.rows:,} places, which takes more than {MAX_SIDE_PX:,} pixels a side"
            )
        self._left_px = (self.width - tiles_px) // 2
        self._laid: tuple[tuple[Face, ...], _Marks, Pixels] | None = None

    def draw(self, scene: Scene) -> Drawing:
        marks = frozenset((finding.cell, finding.port) for finding in scene.findings)
        if self._laid is None or self._laid[:2] != (scene.faces, marks):
            self._laid = scene.faces, marks, self._lay(scene.faces, marks)
        pixels = self._laid[2].copy()
        top, room = self.height - _LINES * _LINE_PX - _MARGIN_PX // 2, self.width - 2 * _MARGIN_PX
        for number, line in enumerate(_caption(scene)):
            ink = _ALARM_TEXT if number else _TEXT
            y = top + number * _LINE_PX
            pixels[y : y + _LINE_PX, _MARGIN_PX:-_MARGIN_PX] = ink + _lettering(line, room)
        return Drawing(pixels, np.vstack([_FIXED_INKS, scene.leds.reshape(-1, 3)]))

    def _lay(self, faces: tuple[Face, ...], marks: _Marks) -> Pixels:
        pixels = np.full((self.height, self.width), _TABLE, np.int32)
        marked: defaultdict[str | None, set[Port | None]] = defaultdict(set)
        for cell_id, port in marks:
            marked[cell_id].add(port)
        for number, face in enumerate(faces):
            tile = _tile(self._led_px, face.watched, frozenset(marked[face.id]))
            tile = np.where(tile >= FIXED_INKS, tile + 25 * number, tile)
            x = self._left_px + (face.pose.x - self._extent.left) * self._pitch_px
            y = _MARGIN_PX + (face.pose.y - self._extent.top) * self._pitch_px
            pixels[y : y + len(tile), x : x + len(tile)] = np.rot90(tile, -face.pose.turn)
        return pixels


def for_notebook(scene: Scene) -> bytes | None:
    """What `_repr_png_` returns. With None, the notebook shows the text instead."""
    try:
        return Painter(Extent.around(face.pose for face in scene.faces)).draw(scene).png()
    except InputError as error:
        warnings.warn(str(error), stacklevel=3)
        return None


def _pitch_px(led_px: int) -> int:
    """From one tile to the next."""
    return len(_tile(led_px, False, frozenset())) + 1 + led_px // 6


@cache
def _tile(led_px: int, watched: bool, marked: frozenset[Port | None]) -> Pixels:
    """A tile with its N port up. A marked port has its edge lit, and None lights all four."""
    rim, gap = 1 + led_px // 3, (led_px + 2) // 6
    side = 2 * rim + 5 * led_px - gap
    tile = np.full((side, side), _RIM, np.int32)
    tile[1:-1, 1:-1] = _BOARD if watched else _TABLE
    if watched:
        for led in range(25):
            y, x = (rim + led_px * step for step in divmod(led, 5))
            tile[y : y + led_px - gap, x : x + led_px - gap] = FIXED_INKS + led
    for port in Port:
        if port in marked or None in marked:
            np.rot90(tile, port)[: max(1, rim - 1)] = _ALARM
    tile[: max(1, rim - 1), rim + 2 * led_px : rim + 3 * led_px - gap] = _NORTH
    return tile


def _caption(scene: Scene) -> list[str]:
    lines = ["   ".join([f"{scene.time_s:.2f} s", ", ".join(scene.programs)])]
    if count := len(scene.findings):
        last = scene.findings[-1]
        place = f"cell {last.cell}" if last.cell else "the swarm"
        place += "" if last.port is None else f", port {last.port.name}"
        lines += [f"finding {count:,}, {last.kind}: {place}", last.message]
    return lines


@lru_cache(maxsize=8)
def _lettering(line: str, width_px: int) -> Pixels:
    """The shade of each pixel. The font has little beyond ASCII, so the rest is spelled out."""
    font = _font()
    text = printable(line[:400]).encode("ascii", "backslashreplace").decode()
    while len(text) > 3 and font.getlength(text) > width_px:
        text = text[:-4] + "..."
    image = Image.new("L", (width_px, _LINE_PX))
    ImageDraw.Draw(image).text((0, 1), text, fill=255, font=font)
    return (np.asarray(image, np.int32) * _SHADES) >> 8


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(_FONT_PX)
