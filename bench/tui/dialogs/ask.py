"""Type one line."""

from textual.app import ComposeResult
from textual.widgets import Input

from bench.text import printable
from bench.tui.dialogs.dialog import Dialog

MAX_LENGTH = 4096


class LineInput(Input):
    """A pasted escape code is spelled out, never sent to the terminal."""

    def validate_value(self, value: str) -> str:
        return printable(value)


class Ask(Dialog[str]):
    KEYS = "enter accept · esc cancel"

    def __init__(self, title: str, text: str, value: str = "") -> None:
        super().__init__(title, text)
        self._value = value

    def body(self) -> ComposeResult:
        yield LineInput(self._value, max_length=MAX_LENGTH, compact=True)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.dismiss(event.value.strip())
