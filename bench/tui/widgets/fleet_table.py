"""Every cell and board, sorted and filtered. Its cursor is the selection."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from textual.binding import Binding, BindingType

from bench.text import counted
from bench.tui.core.snapshot import Health, Member
from bench.tui.scene import Scene
from bench.tui.widgets.painted import Changed
from bench.tui.widgets.rows import Column, Entry, Rows

_SORT_KEYS: dict[Column, Callable[[Member], Any]] = {
    Column("cell", 7, grows=True): lambda m: m.title.casefold(),
    Column("chip ID", 16, needs=120): lambda m: m.id,
    Column("place", 7, needs=100): lambda m: (0, m.pose.y, m.pose.x) if m.pose else (1,),
    Column("health", 10): lambda m: list(Health).index(m.health),
    Column("firmware", 14, grows=True): lambda m: m.firmware,
    Column("program", 9, grows=True): lambda m: m.program,
    Column("rate", 7, right=True): lambda m: m.rate_hz,
    Column("checked", 9, right=True, needs=100): lambda m: m.totals.checked,
    Column("loss", 6, right=True): lambda m: _loss(m),
    Column("holder", 6, grows=True): lambda m: (m.note, m.hops),
}
_COLUMNS = list(_SORT_KEYS)


class FleetTable(Rows[Member]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "sort", show=False),
        Binding("S", "reverse", show=False),
    ]

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.filter = ""
        self._order: int | None = None
        self._reversed = False

    def columns(self) -> Sequence[Column]:
        arrow = " ▼" if self._reversed else " ▲"
        return [
            replace(column, heading=column.heading + arrow) if at == self._order else column
            for at, column in enumerate(_COLUMNS)
        ]

    def gather(self) -> Sequence[Member]:
        everyone, words = self.scene.snapshot.census.members, self.filter.casefold().split()
        members = [m for m in everyone if not words or all(w in _searchable(m) for w in words)]
        if self._order is not None:
            members.sort(key=_SORT_KEYS[_COLUMNS[self._order]], reverse=self._reversed)
        share = f"{len(members):,} of " if words else ""
        self.caption(f"Fleet · {share}{len(everyone):,}")
        if members and self.scene.selection.cell not in (ids := [m.id for m in members]):
            # Keys act on the selection, so it must be the row that looks selected.
            self.moved_to(members[min(self.cursor, len(members) - 1)])
        elif members:
            self.keep_cursor_on(self.scene.selection.cell, ids)
        return members

    def entries(self, item: Member) -> Sequence[Entry]:
        palette, heard = self.scene.palette, bool(item.totals.updates)
        marked = item.id in self.scene.selection.marked
        return [
            (f"• {item.title}", palette.primary) if marked else item.title,
            (item.id, palette.muted),
            f"{item.pose.x}, {item.pose.y}" if item.pose else "",
            (f"{item.health.mark} {item.health.name.lower()}", palette.of(item.health)),
            item.firmware,
            item.program,
            f"{item.rate_hz:.0f} Hz" if heard else "",
            f"{item.totals.checked:,}" if heard else "",
            (f"{_loss(item):.1%}" if heard else "", palette.warning if item.totals.lost else None),
            item.note or (_ours(item), palette.muted),
        ]

    def when_empty(self) -> str:
        return "Nothing fits the filter. Press esc to drop it." if self.filter else "No cells."

    def moved_to(self, item: Member) -> None:
        self.scene.selection.select(item)

    def heading_clicked(self, column: Column) -> None:
        # The column is as it was last painted, perhaps with the arrow of an earlier order.
        order = _COLUMNS.index(replace(column, heading=column.heading.rstrip(" ▲▼")))
        self._order, self._reversed = order, order == self._order and not self._reversed
        self.post_message(Changed())

    def action_sort(self) -> None:
        shown = [at for at, column in enumerate(_COLUMNS) if column.needs <= self.size.width]
        later = [at for at in shown if self._order is None or at > self._order]
        self._order, self._reversed = next(iter(later), None), False
        self.post_message(Changed())

    def action_reverse(self) -> None:
        self._order, self._reversed = self._order or 0, not self._reversed
        self.post_message(Changed())


def _ours(member: Member) -> str:
    way = counted(member.hops, "hop") if member.hops else ""
    return way or ("you" if member.ours else "")


def _loss(member: Member) -> float:
    return member.totals.lost / max(1, member.totals.updates)


def _searchable(member: Member) -> str:
    texts = (member.name, member.id, member.health.name, member.health.words)
    return " ".join(
        (*texts, member.firmware, member.program, member.note, "relayed" * bool(member.hops))
    ).casefold()
