"""The first line: what kind of cells these are, and the pages."""

from bench.tui.drawing import Line, say, spread, width_of
from bench.tui.widgets.painted import Bar

PAGES = ("map", "cell", "engine", "traffic", "findings", "fleet")
_BADGES = {"emulated": "EMULATED", "replay": "REPLAY", "serial": "LIVE", "lab": "LAB"}


class TopBar(Bar):
    def paint(self, width: int, height: int) -> list[Line]:
        scene, palette = self.scene, self.scene.palette
        badge = _BADGES[scene.kind]
        if scene.recorded_kind == "emulated":
            badge = "EMULATED REPLAY"
        colour = palette.good if scene.kind in ("serial", "lab") else palette.accent
        line = [say(f" {badge} ", palette.background, colour, bold=True), say(" ")]
        if width >= 70 + len(badge):
            line.insert(0, say(" cellbench ", palette.text, bold=True))
        for number, page in enumerate(PAGES, 1):
            on = palette.background if page == scene.page else None
            alarm = page == "findings" and scene.snapshot.findings
            colour = palette.bad if alarm else palette.text if on is not None else palette.muted
            pad = " " if width >= 100 else ""
            tab = [
                say(f"{pad} {number}", palette.accent, on),
                say(f" {page.title()} {pad}", colour, on, bold=on is not None),
            ]
            self.places[f"page_{page}"] = range(width_of(line), width_of(line + tab))
            line += tab
        programs = [say(" + ".join(scene.snapshot.census.programs[:3]) + " ", palette.muted)]
        return [spread(line, programs if width_of(line + programs) < width else [], width)]
