"""All that the widgets paint from."""

from dataclasses import dataclass, field

from bench.tui.core.recompute import Recomputed, recompute
from bench.tui.core.selection import Selection
from bench.tui.core.snapshot import Detail, Health, Member, Snapshot
from bench.tui.look import DARK, Palette


@dataclass
class Scene:
    kind: str
    """A rig's kind, or "replay"."""
    recorded_kind: str = ""
    """In a replay, the kind of the rig that was recorded."""
    snapshot: Snapshot = field(default_factory=Snapshot)
    selection: Selection = field(default_factory=Selection)
    palette: Palette = DARK
    page: str = "map"
    busy: str = ""
    """The job that the worker is at, once it has taken a while."""
    done: set[str] = field(default_factory=set)
    """The names of the commands that the user has carried out, which need no more hints."""

    @property
    def member(self) -> Member | None:
        return self.snapshot.census.by_id.get(self.selection.cell or "")

    @property
    def detail(self) -> Detail | None:
        """Of the selected cell, once the worker has caught up with the selection."""
        detail = self.snapshot.detail
        return detail if detail and detail.id == self.selection.cell else None

    @property
    def recomputed(self) -> Recomputed | None:
        return recompute(detail) if (detail := self.detail) else None

    def why_no_update(self) -> str:
        member = self.member
        if member is None:
            return "No cell is selected. Press ] for the next."
        if not member.program or member.health in (Health.GHOST, Health.LEASED):
            return f"{member.title}: {member.health.words}. There is no update to show."
        return f"Waiting for an update from {member.title}."
