"""The end of a run. Some findings take two seconds, so late trouble is waited for."""

from collections.abc import Sequence

from bench.protocol import Fault
from bench.swarm.members import Members
from bench.swarm.session import Session

FINDING_S = 2.0
"""How long a fault can take to become a finding."""
_RELAYED_FINDING_S = 7.0
_LONGEST_S = 5.0
_LOOK_S = 0.25


def hear_out(session: Session, members: Members, injected: Sequence[Fault]) -> None:
    """Returns after one round trip if nothing is amiss. What is still open is left as an excuse."""
    checker, rig = session.checker, session.rig
    if session.closed or checker.finished:
        return

    finding_s = _RELAYED_FINDING_S if members.relay else FINDING_S

    def is_open() -> bool:
        young = {fault.cell for fault in injected if rig.now() < (fault.at_s or 0.0) + finding_s}
        if young and young - {finding.cell for finding in checker.findings}:
            return True
        return bool(checker.undecided)

    members.call_roll()
    deadline_s = rig.now() + _LONGEST_S + finding_s - FINDING_S
    while rig.now() < deadline_s and is_open():
        session.pump_until(lambda: False, _LOOK_S)
        members.keep_up()
        members.call_roll()
    members.keep_up()
