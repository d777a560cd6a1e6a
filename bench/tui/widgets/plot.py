"""The trend over the last minute."""

from bisect import bisect_right

from bench.tui.core.trend import WINDOW_S
from bench.tui.drawing import Line, braille, centred, say, spread
from bench.tui.widgets.painted import Painted

_SHORTEST_S = 10.0


class Plot(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        trend, palette = self.scene.snapshot.trend, self.scene.palette
        self.caption(trend.title or "Trend", trend.summary)
        if not trend.points or height < 2:
            return centred("Nothing yet.", width, height, palette.muted)
        top = "100%" if trend.title == "Agreement" else f"{trend.top:,g}"
        times = [time_s for time_s, _ in trend.points]
        span_s = min(WINDOW_S, _SHORTEST_S * (1 + (times[-1] - times[0]) // _SHORTEST_S))
        count = max(2, 2 * (width - len(top) - 1))
        moments = (times[-1] - span_s * (1 - x / (count - 1)) for x in range(count))
        samples = (bisect_right(times, moment) for moment in moments)
        levels = [trend.points[at - 1][1] / trend.top if at else None for at in samples]
        ticks = {height - 2: "0", 0: top}
        lines = [
            [
                say(ticks.get(y, "").rjust(len(top)), palette.muted),
                say("┤" if y in ticks else "│", palette.rule),
                say(row, palette.primary),
            ]
            for y, row in enumerate(braille(levels, height - 1))
        ]
        start = say(f"{'':{len(top)}} −{span_s:g} s", palette.muted)
        return [*lines, spread([start], [say("now", palette.muted)], width)]
