"""Pick one thing from a list."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.text import Text
from textual.app import ComposeResult
from textual.widgets import OptionList

from bench.tui.dialogs.dialog import Dialog
from bench.tui.drawing import fit


@dataclass(frozen=True)
class Choice:
    value: str
    title: str
    remark: str = ""


class Choose(Dialog[str]):
    def __init__(self, title: str, choices: Sequence[Choice]) -> None:
        super().__init__(title)
        self._choices = choices

    def body(self) -> ComposeResult:
        width = max(len(choice.title) for choice in self._choices) + 2
        prompts = (Text.assemble(fit(c.title, width), (c.remark, "dim")) for c in self._choices)
        yield OptionList(*prompts, compact=True)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._choices[event.option_index].value)
