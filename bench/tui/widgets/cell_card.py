"""The selected cell at a glance: who it is, how it is doing, and its four links."""

from itertools import zip_longest

from rich.segment import Segment

from bench.check.links.tally import percent
from bench.layout import Port
from bench.text import counted
from bench.tui.core.recompute import Recomputed
from bench.tui.core.snapshot import Detail, Member
from bench.tui.drawing import ARROWS, Line, centred, clock, fit, say, wrapped
from bench.tui.widgets.painted import Painted

_FACING = ("up", "right", "down", "left")
_TWO_COLUMNS = 54


class CellCard(Painted):
    def paint(self, width: int, height: int) -> list[Line]:
        scene, member, detail = self.scene, self.scene.member, self.scene.detail
        if member is None:
            self.caption("Cell")
            advice = " Press a to add a tile." if scene.kind == "emulated" else ""
            text = "Nothing lies at {}, {}.".format(*scene.selection.cursor) + advice
            if scene.selection.finding:
                text = f"Cell {scene.selection.cell} is no longer here."
            return centred(text, width, height, scene.palette.muted)
        way = f" · {counted(member.hops, 'hop')}" if member.hops else ""
        if member.ours and not way and scene.snapshot.census.relayed:
            way = " · on a cable"
        self.caption(f"Cell {member.title}{way}", member.id if member.pose else "")
        facts = self._facts(member, detail)
        if detail is None:
            heard = " ".join(f"{value:.3f}" for value in member.heard)
            text = member.note or (heard and f"A neighbour hears: {heard}")
            return facts + wrapped(text, width, scene.palette.muted)
        links = self._links(member, detail, counters=width >= 58 or 31 <= width < _TWO_COLUMNS)
        if width < _TWO_COLUMNS:
            return facts + [[]] * (len(facts + links) < height) + links
        left = max(26, min(width - 32, 36))
        pairs = zip_longest(facts, links, fillvalue=[say("")])
        return [*([*_padded(a, left), *b] for a, b in pairs), [], *self._more(member, detail)]

    def _facts(self, member: Member, detail: Detail | None) -> list[Line]:
        palette, snapshot, pose = self.scene.palette, self.scene.snapshot, member.pose
        done = self.scene.recomputed
        label = snapshot.labels.get(member.id)
        facts = {
            "place": pose and f"{pose.x}, {pose.y}  {ARROWS[pose.turn]} N {_FACING[pose.turn]}",
            "program": member.program + (f", says {label}" if label else ""),
            "update": done and f"{done.report.update:,}{_how(done)}",
            "checked": detail and f"{member.totals.checked:,}, {member.totals.lost:,} lost",
            "holder": detail and member.note,
        }
        health = f"{member.health.mark} {member.health.words}"
        headline = [say(health, palette.of(member.health), bold=True)]
        if member.failing:
            port, share = max(member.failing, key=lambda failing: failing[1])
            headline.append(say(f" {port.name} {percent(share)} bad", palette.warning))
        return [
            headline,
            *([say(f"{key:8}", palette.muted), say(text)] for key, text in facts.items() if text),
        ]

    def _more(self, member: Member, detail: Detail) -> list[Line]:
        status, muted = detail.status, self.scene.palette.muted
        cause = status.reset_cause.name.lower().replace("_", " ")
        facts = {
            "rate": f"{member.rate_hz:.1f} updates a second",
            "up for": f"{clock(status.time_us / 1e6)} (last reset: {cause})",
            "build": member.firmware,
            "route" if member.hops else "address": self._way_to(member),
        }
        return [[say(f"{key:8}", muted), say(text)] for key, text in facts.items() if text]

    def _way_to(self, member: Member) -> str:
        census = self.scene.snapshot.census
        onwards = [census.by_place[place].title for place in census.route(member)[1:]]
        return " → ".join(onwards) if member.hops else member.address

    def _links(self, member: Member, detail: Detail, *, counters: bool) -> list[Line]:
        palette, snapshot = self.scene.palette, self.scene.snapshot
        blamed = {f.port for f in snapshot.findings if f.cell == member.id}
        failing = dict(member.failing)
        heading = f"port  {'to':7}{'good':>6}{'bad':>5}" + f"{'missed':>7}" * counters
        lines = [[say(heading, palette.muted)]]
        for port, peer in zip(Port, detail.status.ports, strict=True):
            arrow = ARROWS[(port + (member.pose.turn if member.pose else 0)) % 4]
            name = snapshot.census.title_of(peer.cell_id) if peer.cell_id else "–"
            colour = palette.bad if port in blamed else None if peer.cell_id else palette.muted
            mark = "✗" if port in blamed else " "
            if port in failing and port not in blamed:
                colour, mark = palette.warning, "≈"
            text = f"{port.name} {arrow} {mark} {fit(name, 7)}"
            if peer.cell_id or peer.good or peer.bad:
                text += f"{peer.good:6}{peer.bad:5}" + f"{peer.missed:7}" * counters
            lines.append([say(text, colour)])
        return lines


def _how(done: Recomputed) -> str:
    return ", recomputed" if done.from_journal else f" in {done.report.compute_us:,} µs"


def _padded(line: Line, width: int) -> Line:
    return [*Segment.adjust_line_length(line, width - 1), say(" ")]
