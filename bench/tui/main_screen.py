"""The one screen: the bars, and between them six pages, of which one shows."""

from textual import events, on
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.screen import Screen
from textual.widgets import ContentSwitcher, Input

from bench.layout import Port
from bench.tui.core.snapshot import Focus
from bench.tui.dialogs.ask import MAX_LENGTH, LineInput
from bench.tui.scene import Scene
from bench.tui.widgets.cell_card import CellCard
from bench.tui.widgets.channels import ReceivedTable, StateTable
from bench.tui.widgets.finding_banner import FindingBanner
from bench.tui.widgets.finding_text import FindingText
from bench.tui.widgets.findings_log import FindingsLog
from bench.tui.widgets.fleet_health import FleetHealth
from bench.tui.widgets.fleet_table import FleetTable
from bench.tui.widgets.frame_words import FrameWords
from bench.tui.widgets.frames import Frames
from bench.tui.widgets.hint_line import HintLine
from bench.tui.widgets.key_bar import KeyBar
from bench.tui.widgets.led_pair import LedPair
from bench.tui.widgets.operations import Operations
from bench.tui.widgets.outputs import Outputs
from bench.tui.widgets.painted import Changed, Painted
from bench.tui.widgets.plot import Plot
from bench.tui.widgets.status_line import StatusLine
from bench.tui.widgets.swarm_map import SwarmMap
from bench.tui.widgets.tensors import Weights, Written
from bench.tui.widgets.timeline import Timeline
from bench.tui.widgets.top_bar import TopBar

_ROOMY = (140, 40)
_FIRST_FOCUS = {
    "map": "SwarmMap",
    "cell": "StateTable",
    "engine": "Operations",
    "traffic": "Frames",
    "findings": "FindingsLog",
    "fleet": "FleetTable",
}


class MainScreen(Screen[None]):
    AUTO_FOCUS = "SwarmMap"

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene = scene
        self._panels: dict[str, list[Painted]] = {}

    def compose(self) -> ComposeResult:
        scene = self._scene
        yield TopBar(scene)
        with ContentSwitcher(initial="map"):
            with Horizontal(id="map"):
                with Vertical():
                    yield SwarmMap(scene)
                    yield FindingsLog(scene)
                with Vertical(id="side"):
                    yield from (CellCard(scene), StateTable(scene), ReceivedTable(scene))
                    yield Plot(scene)
            with Vertical(id="cell"):
                yield FindingBanner(scene)
                yield Horizontal(CellCard(scene), LedPair(scene), Outputs(scene))
                yield from (StateTable(scene), ReceivedTable(scene))
            with Vertical(id="engine"):
                yield (operations := Operations(scene))
                yield Horizontal(Written(scene, operations), Weights(scene, operations))
            with Horizontal(id="traffic"):
                yield (frames := Frames(scene))
                yield Vertical(FrameWords(scene, frames), CellCard(scene))
            with Vertical(id="findings"):
                yield (findings := FindingsLog(scene))
                yield FindingText(scene, findings)
            with Vertical(id="fleet"):
                yield from (FleetTable(scene), FleetHealth(scene))
                yield LineInput(placeholder="Filter", max_length=MAX_LENGTH, compact=True)
        if scene.kind == "replay":
            yield Timeline(scene)
        yield from (HintLine(scene), StatusLine(scene), KeyBar(scene))

    @property
    def interest(self) -> Focus:
        selection, page = self._scene.selection, self._scene.page
        return Focus(
            selection.cell,
            selection.finding if page in ("cell", "engine") else None,
            selection.port if page == "traffic" else None,
            selection.outgoing,
            boards=page == "fleet" or not self._scene.snapshot.census.by_place,
        )

    def repaint(self) -> None:
        self.set_class(self._scene.selection.finding is not None, "-pinned")
        page = self._scene.page
        if page not in self._panels:
            self._panels[page] = [
                *self.query_children(Painted),
                *self.query(f"#{page} Painted").results(Painted),
            ]
        for widget in self._panels[page]:
            widget.repaint()

    def show_page(self, page: str) -> None:
        scene, selection = self._scene, self._scene.selection
        if page == "traffic" and scene.detail and not selection.finding:
            linked = [port for port in Port if scene.detail.status.ports[port].cell_id]
            blamed = [f.port for f in scene.snapshot.findings if f.cell == selection.cell]
            ports = [port for port in blamed if port is not None] or linked or [Port.N]
            selection.port = selection.port if selection.port in ports else ports[0]
        if page not in ("cell", "engine", "traffic"):
            selection.finding = None
        selection.carried_from = None
        scene.page = self.query_one(ContentSwitcher).current = page
        self.set_focus(self.query_one(f"#{page} {_FIRST_FOCUS[page]}"))
        self.post_message(Changed())

    def start_filter(self) -> None:
        self.show_page("fleet")
        field = self.query_one(LineInput)
        field.display = True
        self.set_focus(field)

    def drop_filter(self) -> bool:
        """Returns whether there was one."""
        field = self.query_one(LineInput)
        was_shown, field.display, field.value = field.display, False, ""
        self.set_focus(self.query_one(FleetTable))
        return was_shown

    def on_resize(self, event: events.Resize) -> None:
        self.set_class(event.size.width >= _ROOMY[0] and event.size.height >= _ROOMY[1], "-roomy")

    def on_input_changed(self, event: Input.Changed) -> None:
        self.query_one(FleetTable).filter = event.value
        self.post_message(Changed())

    def on_input_submitted(self) -> None:
        self.set_focus(self.query_one(FleetTable))

    @on(FindingsLog.Chosen)
    def _jump(self, event: FindingsLog.Chosen) -> None:
        finding, selection = event.finding, self._scene.selection
        if finding.cell is None:
            self.show_page("map")
            return
        if member := self._scene.snapshot.census.by_id.get(finding.cell):
            selection.select(member)
        selection.cell, selection.finding = finding.cell, finding
        if finding.port is not None:
            selection.port, selection.outgoing = finding.port, False
        self.show_page("cell")
