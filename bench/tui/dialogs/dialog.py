"""The frame that all dialogs share. Escape closes one with no answer."""

from typing import ClassVar, TypeVar

from rich.text import Text
from textual.app import ComposeResult
from textual.await_complete import AwaitComplete
from textual.binding import Binding, BindingType
from textual.containers import Vertical
from textual.screen import ModalScreen
from textual.widgets import Static

from bench.text import printable

Answer = TypeVar("Answer")


class Dialog(ModalScreen[Answer | None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "cancel", "Cancel")]
    KEYS = "enter choose · esc cancel"

    def __init__(self, title: str, text: str = "") -> None:
        super().__init__(classes="dialog")
        self._heading, self._text = title, text

    def body(self) -> ComposeResult:
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        with Vertical(id="frame") as frame:
            frame.border_title = Text(printable(self._heading))
            frame.border_subtitle = self.KEYS
            if self._text:
                yield Static(Text(printable(self._text)), id="text")
            yield from self.body()

    def dismiss(self, result: Answer | None = None) -> AwaitComplete:
        """Keys that come in a burst answer twice, and Textual would close whatever is on top."""
        return super().dismiss(result) if self.is_active else AwaitComplete()

    def action_cancel(self) -> None:
        self.dismiss(None)
