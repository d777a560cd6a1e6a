"""Search the commands."""

from textual.await_complete import AwaitComplete
from textual.command import CommandPalette


class Search(CommandPalette):
    def dismiss(self, result: None = None) -> AwaitComplete:
        """Only while it is on top, as for a `Dialog`."""
        return super().dismiss(result) if self.is_active else AwaitComplete()
