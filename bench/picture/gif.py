"""Writes drawings as a GIF, one at a time. Pillow's own `save` holds every frame until the end."""

from collections.abc import Iterable
from typing import IO

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from bench.picture.painter import FIXED_INKS, Drawing

FRAME_S = 0.04
_COLOURS = 256
_TRAILER = b";"


def write_gif(file: IO[bytes], drawings: Iterable[Drawing]) -> None:
    """It loops. A frame has its own palette, and holds only the rectangle that has changed."""
    before = None
    for drawing in drawings:
        palette, entries = _palette(drawing.inks)
        colours = _packed(palette)[entries].take(drawing.pixels)
        changed = np.ones(colours.shape, bool) if before is None else colours != before
        rows, columns = _changed_rows(changed), _changed_rows(changed.T)
        frame = Image.fromarray(entries.take(drawing.pixels[rows, columns]))
        frame.putpalette(palette.tobytes())
        if before is None:
            file.writelines(GifImagePlugin.getheader(frame.copy(), info={"loop": 0})[0])
        corner = (columns.start, rows.start)
        parts = GifImagePlugin.getdata(
            frame, corner, duration=round(1000 * FRAME_S), disposal=1, include_color_table=True
        )
        file.writelines(parts)
        parts.clear()  # A class owns this list, so it would linger until the garbage collector ran.
        before = colours
    file.write(_TRAILER)


def _palette(inks: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The colours, and each ink's place among them. They are exact for as long as they fit."""
    leds, room = inks[FIXED_INKS:], _COLOURS - FIXED_INKS
    _, firsts, entries = np.unique(_packed(leds), return_index=True, return_inverse=True)
    colours = leds[firsts]
    if len(colours) > room:
        reduced = Image.fromarray(colours[None]).quantize(room)
        entries = np.asarray(reduced, np.intp)[0][entries]
        colours = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:room]
    all_entries = np.append(np.arange(FIXED_INKS), FIXED_INKS + entries).astype(np.uint8)
    return np.vstack([inks[:FIXED_INKS], colours]), all_entries


def _packed(colours: NDArray[np.uint8]) -> NDArray[np.int32]:
    return colours.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)


def _changed_rows(changed: NDArray[np.bool_]) -> slice:
    at = np.flatnonzero(changed.any(axis=1)).tolist() or [0]
    return slice(at[0], at[-1] + 1)
