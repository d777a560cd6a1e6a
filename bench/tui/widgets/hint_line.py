"""One line on what to try next. For emulated cells it is a tour, led by what the user has done."""

from bench.tui.drawing import Line, say
from bench.tui.widgets.painted import Painted

# Keys stand between backticks.
_PAGE_HINTS = {
    "cell": "`tab` next panel · `↑` `↓` scroll · `[` `]` other cells · `.` step",
    "engine": "`↑` `↓` choose an operation · `[` `]` other cells · `space` pause · `.` step",
    "traffic": "`←` `→` port · `d` direction · `↑` hold · `end` follow · `[` `]` other cells",
    "findings": "`enter` jumps to the cell and the update · `c` clears the list",
    "fleet": "`/` filter · `s` sort · `S` reverse · `v` mark · `enter` actions",
}
_MAP_HINT = "`←↑↓→` choose · `enter` actions · `v` mark · `+` `−` zoom · `shift+←↑↓→` pan"
_REPLAY_HINT = "`space` play · `,` `.` step · `(` `)` 10 s · `g` go to · `<` `>` speed"


class HintLine(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        palette = self.scene.palette
        parts = f" {self._hint()}".split("`")
        return [
            [
                say(part, palette.accent, bold=True) if number % 2 else say(part, palette.muted)
                for number, part in enumerate(parts)
            ]
        ]

    def _hint(self) -> str:
        scene = self.scene
        if scene.selection.carried_from is not None:
            return "Carry it with `←↑↓→` · `m` puts it down · `esc` puts it back"
        if scene.selection.finding and scene.page in ("cell", "engine"):
            heal = "" if scene.kind == "replay" else " · `h` heals"
            return f"This is the finding's update · `esc` returns to now · `4` its link{heal}"
        if scene.page != "map":
            return _PAGE_HINTS[scene.page]
        if scene.snapshot.findings:
            heal = " · `h` heals" if scene.snapshot.circumstances.injected else ""
            heal = "" if scene.kind == "replay" else heal
            return f"The checker has found something. `5` lists the findings{heal}"
        if scene.kind == "replay":
            return _REPLAY_HINT
        if (detail := scene.detail) and detail.program and detail.program.senses:
            return "This program has senses: `p` presses the tile, and `i` tilts the table"
        return (scene.kind == "emulated" and self._tour()) or _MAP_HINT

    def _tour(self) -> str:
        snapshot, done = self.scene.snapshot, self.scene.done
        if not done & {"turn", "turn_back"}:
            return "Try it: choose a tile with `←↑↓→`, turn it with `t`, and watch the swarm settle"
        if not done & {"add", "remove", "move"}:
            if set(snapshot.labels.values()) == {"0"}:
                return "Make it an 8: go to the middle of the hole, and add a tile with `a`"
            return "Now reshape it: `a` adds a tile at the cursor, `x` removes one, `m` moves one"
        if not snapshot.circumstances.injected:
            return "`x` removes a tile, `m` moves one. Or break something: `f` injects a fault"
        return ""
