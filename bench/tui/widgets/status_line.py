"""The totals of the run, and whatever is going on: a job, a recording, a pause."""

from bench.text import counted
from bench.tui.drawing import ARROWS, Line, clock, say, spread
from bench.tui.widgets.painted import Painted

_KEEPING_UP = 0.9


class StatusLine(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        scene, palette, snapshot = self.scene, self.scene.palette, self.scene.snapshot
        totals, now, found = snapshot.totals, snapshot.circumstances, len(snapshot.findings)
        left = [
            say(f" {totals.checked:,}", bold=True),
            say(" checked  ", palette.muted),
            say(f"{totals.lost:,}", palette.warning if totals.lost else None, bold=True),
            say(" lost  ", palette.muted),
            say(f"✗ {counted(found, 'finding')}", palette.bad, bold=True)
            if found
            else say("✓ no findings", palette.good),
        ]
        ours = [member for member in snapshot.census.members if member.ours]
        paused = sum(member.paused for member in ours)
        speed = f"{now.speed:g}×"
        if now.actual_speed < _KEEPING_UP * now.speed:
            speed = f"{now.actual_speed:.2g}× of {speed}"
        states = [
            (scene.busy and f"{scene.busy}…", palette.primary),
            (
                scene.selection.marked and f"• {len(scene.selection.marked):,} marked",
                palette.primary,
            ),
            (now.downhill is not None and f"tilted {ARROWS[now.downhill]}", palette.warning),
            (now.recording and "● REC", palette.bad),
            (paused and ("‖ paused" if paused == len(ours) else f"‖ {paused:,}"), palette.warning),
            (scene.kind in ("emulated", "replay") and now.speed and speed, palette.muted),
            (scene.kind != "replay" and clock(snapshot.time_s), palette.muted),
        ]
        right = [say(f" {text} ", colour) for text, colour in states if text]
        return [spread(left, right, width)]
