"""Yes or no, where a stray Enter means no."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import Button

from bench.tui.dialogs.dialog import Dialog


class Confirm(Dialog[bool]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y", "dismiss(True)", "Yes"),
        Binding("n", "cancel", "No"),
        Binding("left,right", "app.focus_next", show=False),
    ]
    KEYS = "y yes · n no"

    def __init__(self, title: str, text: str, verb: str) -> None:
        super().__init__(title, text)
        self._verb = verb

    def body(self) -> ComposeResult:
        with Horizontal(id="buttons"):
            yield Button("Cancel", id="no", compact=True)
            yield Button(self._verb, "error", id="yes", compact=True)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        self.dismiss(event.button.id == "yes")
