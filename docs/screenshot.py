"""Regenerates docs/images/monitor.svg from a seeded, emulated run: python -m docs.screenshot

Textual's own export fetches a web font and leaves seams between the LEDs, so this draws the
screen itself: blocks, dots and lines as shapes, and only the text in a font.
"""

import asyncio
from collections import defaultdict
from html import escape
from pathlib import Path

from rich.cells import cell_len

from tests_sim.tui.driver import emulated, monitoring

TARGET = Path(__file__).with_name("images") / "monitor.svg"
WIDTH, HEIGHT, MARGIN = 8, 16, 10
FONTS = "ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace"
# Each is x, y, width and height within a character.
SHAPES = {
    "▀": [(0, 0, 8, 8)],
    **{bar: [(0, 16 - 2 * n, 8, 2 * n)] for n, bar in enumerate("▁▂▃▄▅▆▇█", 1)},
    "─": [(0, 8, 8, 1)],
    "━": [(0, 7, 8, 3)],
    "│": [(4, 0, 1, 16)],
    "┃": [(3, 0, 3, 16)],
    "┤": [(4, 0, 1, 16), (0, 8, 4, 1)],
    "╭": [(6, 8, 2, 1), (5, 9, 1, 1), (4, 10, 1, 6)],
    "╮": [(0, 8, 3, 1), (3, 9, 1, 1), (4, 10, 1, 6)],
    "╰": [(6, 8, 2, 1), (5, 7, 1, 1), (4, 0, 1, 7)],
    "╯": [(0, 8, 3, 1), (3, 7, 1, 1), (4, 0, 1, 7)],
}
BRAILLE = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)]
for code in range(1, 256):
    dots = [dot for bit, dot in enumerate(BRAILLE) if code >> bit & 1]
    SHAPES[chr(0x2800 + code)] = [(1 + 4 * x, 1 + 4 * y, 2, 2) for x, y in dots]


def to_svg(strips, background):
    behind, before, texts = defaultdict(list), defaultdict(list), []
    for row, strip in enumerate(strips):
        x, y = 0, row * HEIGHT
        for text, style, _ in strip.simplify():
            colour, on = (c and c.get_truecolor().hex for c in (style.color, style.bgcolor))
            if on and on != background:
                behind[on].append((x, y, cell_len(text) * WIDTH, HEIGHT))
            letters = []
            for char in text:
                if char in SHAPES:
                    before[colour] += [(x + a, y + b, w, h) for a, b, w, h in SHAPES[char]]
                elif char != " ":
                    letters.append((x, char))
                x += cell_len(char) * WIDTH
            if letters:
                places = " ".join(str(at) for at, _ in letters)
                bold = ' font-weight="bold"' if style.bold else ""
                words = escape("".join(char for _, char in letters))
                texts.append(
                    f'<text x="{places}" y="{y + 12}" fill="{colour}"{bold}>{words}</text>'
                )
    width, height = strips[0].cell_length * WIDTH + 2 * MARGIN, len(strips) * HEIGHT + 2 * MARGIN
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
            f'width="{width}" height="{height}" font-family="{FONTS}" font-size="13">',
            f'<rect width="{width}" height="{height}" rx="8" fill="{background}"/>',
            f'<g transform="translate({MARGIN} {MARGIN})">',
            *(
                _path(colour, boxes)
                for layer in (behind, before)
                for colour, boxes in layer.items()
            ),
            *texts,
            "</g></svg>\n",
        ]
    )


def _path(colour, boxes):
    outline = "".join(f"M{x} {y}h{w}v{h}h-{w}z" for x, y, w, h in boxes)
    return f'<path fill="{colour}" shape-rendering="crispEdges" d="{outline}"/>'


async def take():
    """A 0 of twelve tiles has just been made an 8, and then one of its links was damaged."""
    async with monitoring(emulated("digit:0", "digits"), size=(150, 48)) as user:

        async def watch(seconds):
            for _ in range(round(seconds * 10)):
                await user.ask(lambda: user.source.swarm.wait(0.1))

        await watch(3)
        await user.press("down", "down", "right", "a")
        await watch(3)
        await user.press("right", "f")
        await user.choose("noise")
        await watch(2)
        await user.press("left", "escape")
        await user.pilot.pause(0.3)
        return to_svg(user.strips, user.scene.palette.theme.background)


if __name__ == "__main__":
    TARGET.write_text(asyncio.run(take()), "utf-8")
    print(TARGET)
