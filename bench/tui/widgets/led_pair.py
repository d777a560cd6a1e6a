"""The LEDs that the cell reported beside the reference's, in the cell's own frame."""

from bench.tui.canvas import Canvas
from bench.tui.drawing import Line
from bench.tui.tiles import draw_leds
from bench.tui.widgets.painted import Painted

_LARGE_FROM = 23


class LedPair(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        done, palette = self.scene.recomputed, self.scene.palette
        if not done:
            self.caption("LEDs")
            return []
        verdict = ""
        if done.wrong_leds:
            verdict = f"✗ {done.wrong_leds} wrong"
        elif done.leds is not None and not done.from_journal:
            verdict = "✓ same" if (done.leds == done.report.leds).all() else "✓ close"
        self.caption("LEDs", verdict)
        large = width >= _LARGE_FROM and height > 5
        canvas, step = Canvas(width, height, palette.background), 13 if large else 7
        sides = {"actual": done.report.leds, "reference": done.leds}
        if done.from_journal:
            sides = {"recomputed": done.report.leds}
        for x, (title, leds) in enumerate(sides.items()):
            if leds is not None:
                canvas.write(x * step, 0, title, palette.muted)
                for y, dots in enumerate(draw_leds(leds.tobytes(), 0, large, palette.background)):
                    canvas.put(x * step, 1 + y, dots)
        return canvas.lines()
