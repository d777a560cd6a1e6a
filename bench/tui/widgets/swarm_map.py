"""The swarm as it lies on the table: tiles, links and the cursor. It zooms and pans."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

from textual import events
from textual.binding import Binding, BindingType

from bench.text import counted
from bench.tui.canvas import Canvas
from bench.tui.core.snapshot import Health, Link, LinkHealth, Member, Place
from bench.tui.drawing import Line, centred
from bench.tui.look import blend
from bench.tui.scene import Scene
from bench.tui.tiles import ZOOMS, Face, Zoom, draw_tile
from bench.tui.widgets.painted import Changed, Painted

_DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
# Across, then down.
_LINKS = {
    LinkHealth.OK: ("━", "┃"),
    LinkHealth.UNCHECKED: ("╌", "┆"),
    LinkHealth.MARGINAL: ("≈", "≈"),
    LinkHealth.FAULTY: ("╳", "╳"),
}
# Whether the way to the cable runs right or down.
_ROUTE = {True: ("→", "↓"), False: ("←", "↑")}
_BLINK = bytes([255] * 75)
_BLINK_HZ = 2.5
_RIGHT_BUTTON = 3
# How many places the cursor may stray beyond the outermost cells.
_REACH = 8


class SwarmMap(Painted, can_focus=True):
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(key, f"walk{step}", show=False) for key, step in _DIRECTIONS.items()),
        *(Binding(f"shift+{key}", f"pan{step}", show=False) for key, step in _DIRECTIONS.items()),
    ]

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.zoom = ZOOMS[-1]
        self._fitting = True
        self._origin = (0, 0)
        """Where place (0, 0) begins, in characters from the top left corner."""
        self._framed: tuple[object, ...] = ()
        self._revealed: Place | None = None
        self._grip: Place | None = None
        self._grips_tile = False

    def paint(self, width: int, height: int) -> list[Line]:
        snapshot, palette = self.scene.snapshot, self.scene.palette
        census = snapshot.census
        if not census.by_place:
            self.caption("Swarm")
            return centred(self._why_empty(), width, height, palette.muted)
        self._frame(width, height)
        islands = f", {census.islands} islands" if census.islands > 1 else ""
        relayed = f", {census.relayed:,} relayed" if census.relayed else ""
        self.caption(
            f"Swarm · {counted(len(census.by_place), 'cell')}{relayed}{islands}",
            self.zoom.name + " + −",
        )
        canvas = Canvas(width, height, palette.background)
        for place, member in census.by_place.items():
            self._draw_member(canvas, member, place)
        self._draw_cursor(canvas)
        if self.zoom.gap_y:
            self._draw_links(canvas, census.links)
        return canvas.lines()

    def corner_of(self, place: Place) -> tuple[int, int]:
        pitch_x, pitch_y = self.zoom.pitch
        return self._origin[0] + place[0] * pitch_x, self._origin[1] + place[1] * pitch_y

    def zoom_by(self, steps: int) -> None:
        """The cursor stays where it is on the screen. No steps means: fit all."""
        self._fitting, self._framed = not steps, ()
        x, y = self.corner_of(cursor := self.scene.selection.cursor)
        self.zoom = ZOOMS[max(0, min(ZOOMS.index(self.zoom) + steps, len(ZOOMS) - 1))]
        self._origin = x - cursor[0] * self.zoom.pitch[0], y - cursor[1] * self.zoom.pitch[1]
        self._revealed = None
        self.repaint()

    def action_walk(self, dx: int, dy: int) -> None:
        x, y = self.scene.selection.cursor
        left, top, right, bottom = self.scene.snapshot.census.bounds
        x = max(left - _REACH, min(x + dx, right + _REACH))
        self._point_at((x, max(top - _REACH, min(y + dy, bottom + _REACH))))

    def action_pan(self, dx: int, dy: int) -> None:
        self._shift(-dx * max(1, self.size.width // 6), -dy * max(1, self.size.height // 6))

    def on_mouse_scroll_up(self) -> None:
        self.zoom_by(1)

    def on_mouse_scroll_down(self) -> None:
        self.zoom_by(-1)

    async def on_mouse_down(self, event: events.MouseDown) -> None:
        offset = event.get_content_offset_capture(self)
        self._point_at(self._place_at(*offset))
        selection = self.scene.selection
        if event.button == _RIGHT_BUTTON:
            await self.do("menu")
        elif event.ctrl and selection.cell:
            selection.marked ^= {selection.cell}
        else:
            self._grip = offset.x, offset.y
            self._grips_tile = self.scene.kind == "emulated" and selection.cell is not None
            self.capture_mouse()

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._grip is None:
            return
        selection, (x, y) = self.scene.selection, event.get_content_offset_capture(self)
        if not self._grips_tile:
            self._shift(x - self._grip[0], y - self._grip[1])
            self._grip = x, y
        elif (place := self._place_at(x, y)) != selection.cursor:
            selection.carried_from = selection.carried_from or selection.cursor
            self._point_at(place)

    async def on_mouse_up(self) -> None:
        if self._grip is not None:
            self._grip = None
            self.release_mouse()
            if self.scene.selection.carried_from is not None:
                await self.do("move")  # The mouse has carried tiles to the cursor.

    def _point_at(self, place: Place) -> None:
        self.scene.selection.point_at(place, self.scene.snapshot.census)
        self.post_message(Changed())

    def _shift(self, dx: int, dy: int) -> None:
        self._fitting = False
        self._origin = self._origin[0] + dx, self._origin[1] + dy
        self.repaint()

    def _place_at(self, x: int, y: int) -> Place:
        zoom, (left, top) = self.zoom, self._origin
        return (x - left + zoom.gap_x // 2) // zoom.pitch[0], (y - top) // zoom.pitch[1]

    def _frame(self, width: int, height: int) -> None:
        """Fit the swarm unless the user has taken over, and bring a moved cursor into sight."""
        left, top, right, bottom = extent = self.scene.snapshot.census.bounds

        def size(zoom: Zoom) -> tuple[int, int]:
            across, down = (right - left + 1) * zoom.pitch[0], (bottom - top + 1) * zoom.pitch[1]
            return across - zoom.gap_x, down - zoom.gap_y

        if self._fitting and self._framed != (extent, width, height):
            self._framed, self._revealed = (extent, width, height), None
            fitting = [z for z in ZOOMS if size(z)[0] <= width and size(z)[1] <= height]
            self.zoom = zoom = fitting[-1] if fitting else ZOOMS[0]
            self._origin = (
                (width - size(zoom)[0]) // 2 - left * zoom.pitch[0],
                (height - size(zoom)[1] + 1) // 2 - top * zoom.pitch[1],
            )
        if self._revealed != (cursor := self.scene.selection.cursor):
            self._revealed = cursor
            x, y = self.corner_of(cursor)
            dx = max(-x, min(0, width - self.zoom.width - x))
            dy = max(-y, min(0, height - self.zoom.height - y))
            self._origin = self._origin[0] + dx, self._origin[1] + dy

    def _draw_member(self, canvas: Canvas, member: Member, place: Place) -> None:
        zoom, (x, y) = self.zoom, self.corner_of(place)
        if -zoom.width < x < canvas.width and -zoom.height < y < canvas.height:
            tile = draw_tile(_face_of(member, self.scene), zoom, self.scene.palette)
            for row, dots in enumerate(tile):
                canvas.put(x, y + row, dots)

    def _draw_links(self, canvas: Canvas, links: Sequence[Link]) -> None:
        zoom, palette, cursor = self.zoom, self.scene.palette, self.scene.selection.cursor
        colours = {
            LinkHealth.OK: blend(palette.background, palette.good, 0.6),
            LinkHealth.UNCHECKED: palette.muted,
            LinkHealth.MARGINAL: palette.warning,
            LinkHealth.FAULTY: palette.bad,
        }
        dots = {
            health: [[(char, colours[health], palette.background)] for char in chars]
            for health, chars in _LINKS.items()
        }
        route = self.scene.snapshot.census.route(self.scene.member)
        steps = {(min(step), max(step)): step[0] < step[1] for step in pairwise(route)}
        for link in links:
            (x, y), (across, down) = self.corner_of(link.place), dots[link.health]
            if steps and link.health is LinkHealth.OK and link.ends in steps:
                chars = _ROUTE[steps[link.ends]]
                across, down = ([(char, palette.primary, palette.background)] for char in chars)
            if not link.horizontal:
                canvas.put(x + (zoom.width - 1) // 2, y + zoom.height, down)
            elif zoom.height > 1 or cursor not in link.ends:  # There the brackets need the room.
                canvas.put(x + zoom.width, y + zoom.height // 2, across * zoom.gap_x)

    def _draw_cursor(self, canvas: Canvas) -> None:
        zoom, selection, palette = self.zoom, self.scene.selection, self.scene.palette
        x, y = self.corner_of(selection.cursor)
        if selection.carried_from is not None and self.scene.member:
            self._draw_member(canvas, self.scene.member, selection.cursor)
        if not zoom.gap_y:
            canvas.write(x, y, "◆" if zoom.width == 1 else "◀▶", palette.background, palette.accent)
            return
        colour = palette.accent if selection.carried_from is None else palette.primary
        left, right = ("[", "]") if zoom.height == 1 else ("│", "│")
        for row in range(zoom.height):
            canvas.write(x - 1, y + row, left, colour)
            canvas.write(x + zoom.width, y + row, right, colour)
        if zoom.height > 1:
            canvas.write(x - 1, y - 1, f"╭{'─' * zoom.width}╮", colour)
            canvas.write(x - 1, y + zoom.height, f"╰{'─' * zoom.width}╯", colour)

    def _why_empty(self) -> str:
        snapshot = self.scene.snapshot
        if not snapshot.ready:
            return "Looking for cells…"
        if members := snapshot.census.members:
            first = members[0]
            what = f"{first.title}: {first.health.words} ({first.note})"
            return f"No cell has been heard yet. {what}. Press 6 for the fleet."
        return {
            "emulated": "No cell is connected. Press a to add a tile.",
            "replay": "No cell is connected at this point of the recording.",
        }.get(self.scene.kind, "No cells. One that is plugged in appears here by itself.")


def _face_of(member: Member, scene: Scene) -> Face:
    snapshot = scene.snapshot
    leds = snapshot.leds[member.id].tobytes() if member.id in snapshot.leds else b""
    if member.id in snapshot.circumstances.blinking:
        leds = bytes(75) if int(snapshot.time_s * 2 * _BLINK_HZ) % 2 else _BLINK
    return Face(
        member.title,
        member.health,
        member.pose.turn if member.pose else 0,
        leds,
        snapshot.labels.get(member.id, ""),
        member.id in scene.selection.marked,
        str(member.hops) if snapshot.census.relayed and member.health is not Health.GHOST else "",
    )
