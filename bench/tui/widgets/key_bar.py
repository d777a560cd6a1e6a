"""The last line: the main keys, each of which can be clicked.

Textual's Footer builds its widgets anew at each change of focus, a third of the cost of a page.
"""

from bench.tui.commands import available
from bench.tui.drawing import Line, say, width_of
from bench.tui.widgets.painted import Bar

_SHORT_KEYS = {"enter": "⏎", "ctrl+p": "^p"}
# These give way, in this order, on a narrow screen.
_DISPENSABLE = ("flash", "record", "zoom_fit", "heal", "remove", "move", "load", "step", "add")


class KeyBar(Bar):
    def paint(self, width: int, height: int) -> list[Line]:
        palette = self.scene.palette
        keys = {
            command.name: [
                say(f" {_SHORT_KEYS.get(command.key, command.key)}", palette.accent, bold=True),
                say(f" {command.short} "),
            ]
            for command in available(self.scene.kind)
            if command.short
        }
        excess = sum(map(width_of, keys.values())) - width
        for name in _DISPENSABLE:
            if excess > 0:
                excess -= width_of(keys.pop(name, []))
        line: Line = []
        self.places = {}
        for name, key in keys.items():
            self.places[name] = range(width_of(line), width_of(line + key))
            line += key
        return [line]
