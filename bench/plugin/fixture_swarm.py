"""The life of one swarm, which one test has or several share: set up, recorded, checked, let go."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bench.check import CellView, Finding, FindingKind, Totals
from bench.check.verdict.outcome import raise_if_undecided
from bench.errors import CellError, UndecidedError, UnsupportedError
from bench.fleet.meter import Meter
from bench.layout import Pose
from bench.layout.wiring import End, touching
from bench.plugin import account
from bench.plugin.carved import CarvedSwarm
from bench.plugin.connected import ConnectedCells
from bench.plugin.marker import Needs
from bench.plugin.pending import PendingRecording
from bench.protocol import commands
from bench.swarm import Swarm

_LINK_TIMEOUT_S = 2.0
_RELAYED_LINK_TIMEOUT_S = 5.0


class FixtureSwarm:
    """`fixture` is the name that tests ask for. `connected` is None where cells are emulated."""

    def __init__(
        self,
        fixture: str,
        needs: Needs,
        seed: int,
        connected: ConnectedCells | None,
        recording: Path,
    ) -> None:
        self.fixture = fixture
        self.needs = needs
        self._seed = seed
        self._connected = connected
        self.swarm: Swarm
        if connected:
            self.swarm = connected.carve(needs)
        else:
            from bench.rigs.emulator import EmulatedRig

            rig = EmulatedRig(needs.layout, seed, cables=needs.cables)
            relay = needs.cables is not None
            self.swarm = Swarm(rig, settings=needs.settings, seed=seed, relay=relay)
        settings = replace(needs.settings, relay=self.swarm.relay is not None)
        self.pending = PendingRecording(recording, self.swarm.kind, settings)
        self.swarm.log_to(self.pending)
        self._meter = Meter(self.swarm, "pytest", connected.history if connected else False)
        self.provokes = bool(needs.expect or needs.allow)
        """Whether a test causes faults on purpose, which say nothing of the tiles' health."""
        self.closed = False
        self._entries_seen = 0
        self._counts_seen: dict[object, int] = {}
        self._totals_seen = Totals()

    @property
    def shared(self) -> bool:
        return self.fixture != "swarm"

    @property
    def views(self) -> list[CellView]:
        """Every cell that the test has had, without those that only carried the relay."""
        swarm = self.swarm
        bystanders = swarm.bystander_ids if isinstance(swarm, CarvedSwarm) else ()
        return [view for view in swarm.views if view.id not in bystanders]

    @property
    def touched(self) -> bool:
        """Whether anybody has used the swarm since it was last looked at."""
        return self.pending.entries != self._entries_seen

    def prepare(self) -> None:
        """Make the cells as the marker describes them."""
        swarm, seed = self.swarm, self._seed
        poses: Mapping[str, Pose] = (
            swarm.take_over() if isinstance(swarm, CarvedSwarm) else swarm.start().tiles.poses()
        )
        links = touching(dict(poses))
        if unreached := poses.keys() - {cell.id for cell in swarm.cells}:
            # A layout in pieces is a reason to skip. A relay that fails is not.
            for (cell_id, port), (other, _) in links.items():
                if other in unreached and cell_id not in unreached:
                    raise CellError(
                        f"cell {other} lies at port {port.name} of cell {cell_id}, but the relay "
                        "does not reach it; check their firmware and the contacts of that edge"
                    )
            raise UnsupportedError(
                f"no cable reaches {len(unreached):,} of the cells of {self.needs.layout_name}"
            )
        swarm.set_seed(seed, cells=[cell for cell in swarm.cells if cell.status.seed != seed])
        if self.needs.program:
            swarm.load(self.needs.program)
        timeout_s = _RELAYED_LINK_TIMEOUT_S if swarm.relay else _LINK_TIMEOUT_S
        if not swarm.poll_until(lambda: not _deaf_port(swarm, links), timeout_s):
            raise CellError(f"{_deaf_port(swarm, links)}; check the contacts of that edge")

    def catch_up(self, *, last: bool) -> None:
        """Hear all that the cells have to say. If `last`, add the checks that need a whole run."""
        swarm = self.swarm
        try:
            if swarm.closed:
                return
            swarm.hear_out()
            # An answer shows that the cell is still there, and comes after all its reports.
            swarm.attempt({view: [commands.INFO] for view in swarm.answering})
            if self._connected:
                self._connected.count_heads(swarm)
            swarm.poll()  # Fetches the program of a cell that has just restarted.
            if isinstance(swarm, CarvedSwarm):
                swarm.notice_openings()
            if last:
                swarm.finish()
        finally:
            self._entries_seen = self.pending.entries

    def idle(self) -> None:
        """Keep up with real cells while tests do not use them, or their reports would be lost."""
        if not (self.swarm.virtual or self.swarm.closed):
            self.swarm.poll()
            self._entries_seen = self.pending.entries

    def new_findings(self) -> list[Finding]:
        """Those since the last `take_news`. One that has gone on comes again, with its repeats."""
        counts = ((f, f.count - self._counts_seen.get(f.key, 0)) for f in self.swarm.findings)
        return [replace(finding, count=count) for finding, count in counts if count > 0]

    def take_news(self) -> tuple[list[Finding], Totals]:
        """The findings and the updates since the last call."""
        findings = self.new_findings()
        self._counts_seen = {finding.key: finding.count for finding in self.swarm.findings}
        before, now = self._totals_seen, self.swarm.totals
        self._totals_seen = now
        return findings, Totals(
            now.updates - before.updates, now.checked - before.checked, now.lost - before.lost
        )

    def missing(self) -> list[str]:
        """The IDs of the cells that have fallen silent. Each is a finding only once."""
        return [view.id for view in self.swarm.views if self.swarm.is_missing(view)]

    def account(self, findings: Sequence[Finding]) -> str:
        """Keeps the recording, since the account tells where that is."""
        source = self._connected.arrangement.description if self._connected else "emulated"
        if self.shared:
            source += f"; {self.fixture} has had them for {self.swarm.now:.2f} s"
        recording = self.pending.keep()
        return account.write(self.swarm, self.views, findings, source, self._seed, recording)

    def require_verdict(self, declared: Collection[FindingKind]) -> None:
        """What might only be a finding that the test allows leaves nothing undecided."""
        if not self.swarm.findings:
            raise_if_undecided(u for u in self.swarm.uncertainties if u.might_be not in declared)

    def close(self) -> None:
        """Let go of the cells. The account can still be given, until the recording is discarded."""
        if not self.closed:
            self.closed = True
            try:
                with suppress(UndecidedError):  # That depends on what the test has declared.
                    self.swarm.close()
            finally:
                if self._connected and not self.provokes and (run := self._meter.run("")):
                    self._connected.runs.append(run)
                self.pending.close(finished=True)
                self._entries_seen = self.pending.entries


def _deaf_port(swarm: Swarm, links: Mapping[End, End]) -> str | None:
    """In words, a port that does not yet hear its neighbour as that is now."""
    statuses = {view.id: view.status for view in swarm.views}
    for (cell_id, port), (other, facing) in links.items():
        peer, runs = statuses[cell_id].ports[port], statuses[other].program_id
        if (peer.cell_id, peer.port, peer.program_id) != (other, facing, runs):
            return (
                f"port {port.name} of cell {cell_id} does not hear "
                f"port {facing.name} of cell {other}, which it faces"
            )
    return None
