"""One test's swarm: set up, recorded, judged and let go."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import pytest

from bench.check import Finding
from bench.errors import BenchError, CellError, UnsupportedError
from bench.files import cause
from bench.layout import Pose
from bench.layout.wiring import End, touching
from bench.plugin import account, ledger
from bench.plugin.connected import ConnectedCells
from bench.plugin.draft import Draft
from bench.plugin.marker import Needs
from bench.plugin.options import Options
from bench.protocol import commands
from bench.swarm import Swarm
from bench.text import printable

_LINK_TIMEOUT_S = 2.0
_NAME_CHARS = 100


class Trial:
    """`connected` is None where cells are emulated."""

    def __init__(
        self, item: pytest.Function, options: Options, connected: ConnectedCells | None
    ) -> None:
        self._item = item
        self._options = options
        self._connected = connected
        self._cleanup = ExitStack()
        self._draft: Draft | None = None

    def begin(self) -> Swarm:
        """The swarm, ready for the test; or else the test's skip or error."""
        try:
            self._needs = Needs.of(self._item, self._options.program)
            self._prepare(self._open())
        except UnsupportedError as error:
            self.skip(str(error))
        except BenchError as error:
            text = f"cellbench: {printable(str(error))}"
            if self._draft:
                text += f"\n\n{self._account(self._swarm.findings)}"
            raise pytest.fail.Exception(text, pytrace=False) from None
        return self._swarm

    def skip(self, reason: str) -> NoReturn:
        raise pytest.skip.Exception(printable(reason), _use_item_location=True) from None

    def judge(self, *, completed: bool) -> None:
        """Fail on a finding that was not declared, or, if the test got to its end, one missed."""
        findings = self._finish()
        unexpected = self._unexpected(findings)
        missed = self._needs.expect - {f.kind for f in findings} if completed else frozenset()
        if unexpected or missed:
            text = f"{account.headline(unexpected, missed)}\n\n{self._account(unexpected)}"
            raise pytest.fail.Exception(text, pytrace=False) from None

    def explain(self, error: BaseException) -> None:
        """The test has failed by itself. What the checker saw may be the reason."""
        unexpected = self._unexpected(self._finish())
        headline = account.headline(unexpected, frozenset())
        text = f"{headline}\n\n{self._account(unexpected)}"
        self._item.add_report_section("call", "cellbench", text)
        if unexpected:
            error.add_note(f"cellbench: {headline}")

    def close(self) -> None:
        self._cleanup.close()
        if self._connected and self._connected.vanished:
            ledger.note(self._item, vanished=" ".join(sorted(self._connected.vanished)))

    def _open(self) -> Mapping[str, Pose]:
        """Get the cells, and return the pose of each."""
        needs, seed = self._needs, self._options.seed
        if self._connected:
            carved = self._connected.carve(needs)
            self._record(carved)
            return carved.take_over()

        from bench.rigs.emulator import EmulatedRig

        swarm = Swarm(EmulatedRig(needs.layout, seed), settings=needs.settings, seed=seed)
        self._record(swarm)
        return swarm.start().tiles.poses()

    def _record(self, swarm: Swarm) -> None:
        self._swarm = swarm
        self._draft = Draft(swarm.rig.kind, swarm.checker.settings)
        swarm.session.recorder = self._draft
        self._cleanup.callback(self._draft.discard)
        self._cleanup.callback(swarm.close)

    def _prepare(self, poses: Mapping[str, Pose]) -> None:
        swarm = self._swarm
        seed = self._options.seed
        swarm.set_seed(seed, cells=[cell for cell in swarm.cells if cell.status.seed != seed])
        if self._needs.program:
            swarm.load(self._needs.program)
        links = touching(dict(poses))
        if not swarm.session.pump_until(lambda: not _deaf_port(swarm, links), _LINK_TIMEOUT_S):
            raise CellError(f"{_deaf_port(swarm, links)}; check the contacts of that edge")

    def _finish(self) -> list[Finding]:
        swarm, checker = self._swarm, self._swarm.checker
        if not swarm.session.closed:
            # An answer shows that the cell is still there, and comes after all its reports.
            heard = [v for v in checker.cells if v.present and not checker.is_missing(v)]
            swarm.session.attempt({view: [commands.INFO] for view in heard})
            if self._connected:
                self._connected.count_heads(swarm)
            swarm.poll()  # Fetches the program of a cell that has just restarted.
            swarm.finish()
        ledger.note(
            self._item,
            rig=swarm.rig.kind,
            seed=self._options.seed,
            cells=" ".join(view.id for view in checker.cells),
            **vars(swarm.totals),
        )
        return swarm.findings

    def _unexpected(self, findings: Sequence[Finding]) -> list[Finding]:
        return [f for f in findings if f.kind not in self._needs.expect | self._needs.allow]

    def _account(self, findings: Sequence[Finding]) -> str:
        source = self._connected.slab.description if self._connected else "emulated"
        return account.write(
            self._swarm, findings, source, self._options.seed, self._keep_recording()
        )

    def _keep_recording(self) -> Path | str:
        """Where the recording is now, or why there is none."""
        assert self._draft
        node_id = self._item.nodeid
        words = re.sub(r"[^\w.-]+", "-", self._item.name, flags=re.ASCII).strip("-")
        digest = hashlib.sha256(node_id.encode(errors="replace")).hexdigest()[:8]
        path = self._options.artefacts / f"{words[:_NAME_CHARS]}-{digest}.mcap"
        try:
            self._draft.keep(path)
        except (OSError, BenchError) as error:
            return f"not kept in {path.parent}: {cause(error)}; choose another --cell-artefacts"
        ledger.note(self._item, recording=str(path))
        return path


def _deaf_port(swarm: Swarm, links: Mapping[End, End]) -> str | None:
    """In words, a port that does not yet hear its neighbour as that is now."""
    statuses = {view.id: view.status for view in swarm.checker.cells}
    peers = {cell_id: status.ports for cell_id, status in statuses.items()}
    for (cell_id, port), (other, facing) in links.items():
        peer = peers[cell_id][port]
        if (peer.cell_id, peer.port, peer.program_id) != (
            other,
            facing,
            statuses[other].program_id,
        ):
            return (
                f"port {port.name} of cell {cell_id} does not hear "
                f"port {facing.name} of cell {other}, which it faces"
            )
    return None
