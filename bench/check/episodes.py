"""The first release's rule for failing frames, by which its recordings are still judged.

A port is reported when frames fail in four episodes within ten seconds, while the same neighbour,
or none, is there.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from bench.check.findings import FindingKind, FindingLog
from bench.check.view import CellView
from bench.layout import Port
from bench.protocol import Peer, Status

_EPISODES = 4
_EPISODE_US = 200_000
_MEMORY_US = 10_000_000
_QUIET_US = 1_000_000


@dataclass
class _PortRecord:
    neighbour: tuple[str, Port] | None = None
    episodes_us: deque[int] = field(default_factory=lambda: deque(maxlen=_EPISODES))


class EpisodeWatch:
    def __init__(self, log: FindingLog) -> None:
        self._log = log
        self._ports: dict[tuple[CellView, Port], _PortRecord] = defaultdict(_PortRecord)

    def counters(self, view: CellView, before: Status, time_s: float) -> None:
        status = view.status
        comparable = status.boot == before.boot and status.controls.turn == before.controls.turn
        for port, now, then in zip(Port, status.ports, before.ports, strict=True):
            self._follow_neighbour(view, port, now, then)
            bad, missed = (now.bad - then.bad) % 2**16, (now.missed - then.missed) % 2**16
            if comparable and (bad or missed):
                what = "frames arrive damaged" if bad else "frames go missing"
                counted = f"{now.bad:,} bad, {now.missed:,} missed, {now.good:,} good"
                self._trouble(view, port, f"{what} ({counted})", time_s)

    def tapped_damage(self, view: CellView, port: Port, time_s: float) -> None:
        self._trouble(view, port, "frames arrive damaged (seen on the tap)", time_s)

    def _follow_neighbour(self, view: CellView, port: Port, now: Peer, then: Peer) -> None:
        if now.cell_id is None:
            return
        record = self._ports[view, port]
        quiet = not record.episodes_us or view.watched_us - record.episodes_us[-1] > _QUIET_US
        if record.neighbour != (now.cell_id, now.port) or (then.cell_id is None and quiet):
            record.neighbour = (now.cell_id, now.port)
            record.episodes_us.clear()

    def _trouble(self, view: CellView, port: Port, message: str, time_s: float) -> None:
        episodes, now_us = self._ports[view, port].episodes_us, view.watched_us
        if episodes and now_us - episodes[-1] < _EPISODE_US:
            return
        episodes.append(now_us)
        if len(episodes) == _EPISODES and now_us - episodes[0] < _MEMORY_US:
            self._log.add("frames", view.finding(FindingKind.LINK, message, time_s, port))
