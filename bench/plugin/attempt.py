"""One go at one test: what its swarms have found and counted, and how that is told."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from bench.check import Finding, FindingKind, Totals
from bench.plugin import account, caveats, summary
from bench.plugin.fixture_swarm import FixtureSwarm
from bench.plugin.marker import Needs


@dataclass(frozen=True)
class Failure:
    """A test fails for `finding`. `text` is that line and the account."""

    finding: str
    text: str
    recording: Path | None


@dataclass
class _Share:
    """What one swarm did during the attempt."""

    totals: Totals = field(default_factory=Totals)
    unexpected: list[Finding] = field(default_factory=list)


class Attempt:
    """`needs` is None until the test turns out to use a swarm."""

    def __init__(self, item: pytest.Item, seed: int) -> None:
        self.item = item
        self.needs: Needs | None = None
        self._seed = seed
        self._shares: dict[FixtureSwarm, _Share] = {}
        self._kinds: set[FindingKind] = set()
        self._untold: list[Finding] = []

    @property
    def swarms(self) -> list[FixtureSwarm]:
        return list(self._shares)

    def join(self, held: FixtureSwarm) -> None:
        self._shares.setdefault(held, _Share())

    def gather(self, held: FixtureSwarm, declared: Collection[FindingKind]) -> None:
        """Take over what the swarm has found and counted since it was last asked."""
        held.provokes |= bool(declared)
        findings, more = held.take_news()
        share = self._shares.setdefault(held, _Share())
        share.totals += more
        self._kinds.update(finding.kind for finding in findings)
        unexpected = [finding for finding in findings if finding.kind not in declared]
        share.unexpected += unexpected
        self._untold += unexpected
        summary.note(
            self.item,
            rig=held.swarm.kind,
            seed=self._seed,
            cells=" ".join(view.id for each in self._shares for view in each.views),
            **vars(sum((each.totals for each in self._shares.values()), Totals())),
            **caveats.properties([each.swarm.checker for each in self._shares]),
        )

    def take_failure(self) -> Failure | None:
        """If undeclared findings have come since the last call."""
        untold, self._untold = self._untold, []
        if not untold:
            return None
        text = self.tell(untold)
        return Failure(account.headline(untold), text, self._recording())

    def lacking_cable(self) -> str | None:
        """In words, a cell that the test needs on a cable, but which is relayed."""
        count = self.needs.needs_cables if self.needs else 0
        for cell in (cell for held in self._shares for cell in held.swarm.cells[:count]):
            if cell.hops:
                x, y = cell.position
                return f"the test needs a cable on the cell at {x},{y}, which is relayed"
        return None

    def missed(self) -> frozenset[FindingKind]:
        return self.needs.expect - self._kinds if self.needs and self._shares else frozenset()

    def tell(self, findings: Sequence[Finding] | None = None) -> str:
        """The account of each swarm, with these of its findings or all. It keeps the recordings."""
        if findings is None:
            findings = [finding for share in self._shares.values() for finding in share.unexpected]
        chosen = set(map(id, findings))
        texts = [
            held.account([finding for finding in share.unexpected if id(finding) in chosen])
            for held, share in self._shares.items()
        ]
        if recording := self._recording():
            summary.note(self.item, recording=str(recording))
        return "\n\n".join([account.headline(findings), *texts])

    def keep_recordings(self) -> None:
        for held in self._shares:
            held.pending.keep()

    def _recording(self) -> Path | None:
        blamed_first = sorted(self._shares, key=lambda held: not self._shares[held].unexpected)
        return next((held.pending.path for held in blamed_first if held.pending.kept), None)
