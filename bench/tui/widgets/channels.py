"""The selected cell's state beside the reference's, and the states that it received."""

from collections.abc import Sequence

from bench.layout import Port
from bench.reference import same_bits
from bench.text import counted
from bench.tui.core.recompute import Recomputed
from bench.tui.drawing import exact, number, sparkline
from bench.tui.widgets.rows import Column, Entry, Rows

_CHANNEL = Column("ch", 2, right=True)
_HISTORY = Column("history", 6, grows=True)
_STATE = (_CHANNEL, Column(" actual", 14), Column(" reference", 14), Column("", 1), _HISTORY)
_FROM_JOURNAL = (_CHANNEL, Column(" recomputed", 14), _HISTORY)


class _Channels(Rows[int]):
    done: Recomputed
    """Set whenever there are rows."""

    def gather(self) -> Sequence[int]:
        if done := self.scene.recomputed:
            self.done = done
        return range(len(done.report.state)) if done else ()

    def when_empty(self) -> str:
        return self.scene.why_no_update()


class StateTable(_Channels):
    def columns(self) -> Sequence[Column]:
        done = self.scene.recomputed
        return _FROM_JOURNAL if done and done.from_journal else _STATE

    def gather(self) -> Sequence[int]:
        detail, done = self.scene.detail, self.scene.recomputed
        if detail is None or done is None or done.state is None:
            self.caption("State")
        else:
            verdict = "✓ equals the reference"
            if done.from_journal:
                verdict = "✓ has the digest that the cell sent"
            elif done.wrong_channels:
                verdict = f"✗ {counted(len(done.wrong_channels), 'channel')} wrong"
            elif not same_bits(done.state, done.report.state).all():
                verdict = f"✓ within {detail.tolerance:g} of the reference"
            source = ", recomputed here" if done.from_journal else ", as reported"
            relays = done.from_journal or self.scene.snapshot.census.relayed
            self.caption(
                f"State after update {done.report.update:,}{source * bool(relays)}", verdict
            )
        return super().gather()

    def entries(self, item: int) -> Sequence[Entry]:
        done, palette = self.done, self.scene.palette
        actual = done.report.state[item]
        history = sparkline(done.history["state"][:, item], self.widths[_HISTORY])
        if done.from_journal:
            return [(str(item), palette.muted), _signed(actual), (history, palette.primary)]
        judged: list[Entry] = [_signed(actual), ("unknown", palette.muted), ""]
        if done.state is not None and same_bits(actual, done.state[item]):
            judged[1:] = [(_signed(actual), palette.muted), ("=", palette.good)]
        elif done.state is not None:
            wrong = item in done.wrong_channels
            mark, colour = ("≠", palette.bad) if wrong else ("≈", palette.good)
            judged = [(_signed(actual), colour), _signed(done.state[item]), (mark, colour)]
        return [(str(item), palette.muted), *judged, (history, palette.primary)]


class ReceivedTable(_Channels):
    COLUMNS = (_CHANNEL, *(Column(f" from {port.name}", 11, grows=True) for port in Port))

    def gather(self) -> Sequence[int]:
        self.caption("Received")
        return super().gather()

    def entries(self, item: int) -> Sequence[Entry]:
        done, palette = self.done, self.scene.palette
        entries: list[Entry] = [(str(item), palette.muted)]
        for port, column in zip(Port, self.COLUMNS[1:], strict=True):
            values = done.history["inputs"][:, 1 + port, item]
            if done.report.ports[port].cell_id or values[-1]:
                history = sparkline(values, self.widths[column] - 7)
                entries.append([(f"{number(values[-1], 6)} ", None), (history, palette.primary)])
            else:
                entries.append((" –", palette.muted))
        return entries


def _signed(value: float) -> str:
    text = exact(value)
    return text if text.startswith("-") else f" {text}"
