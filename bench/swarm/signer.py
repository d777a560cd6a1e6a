"""Commands that write a cell's flash. Over a link, each needs the owner's signature."""

from collections.abc import Iterable, Sequence

from bench import secret
from bench.check import CellView
from bench.errors import CellError
from bench.protocol.commands import Command
from bench.protocol.messages import ProtocolError, Result
from bench.protocol.owner import CHALLENGE, Challenge, Owner
from bench.swarm.session import NO_KEY, RefusedError, Session

Errors = dict[CellView, CellError]

_STRANGER = (
    "belongs to another owner; bring that computer's key here with `cellbench fleet key export` "
    "and `import`, or plug the cell in and flash it once"
)
# A command whose reply was lost is sent again, and its signature is then spent.
_SIGNINGS = 3


class Signer:
    def __init__(self, session: Session) -> None:
        self._session = session
        # Cells that are emulated in this process bring their own owner, and need no data folder.
        self._emulated: Owner | None = getattr(session.rig, "owner", None)
        self._unspent: dict[CellView, Challenge] = {}
        """From `refusals`. One that has gone stale since is denied, and then asked for again."""

    def owns(self, view: CellView, challenge: Challenge) -> bool:
        owner = self._owner()
        return owner is not None and owner.owns(view.chip_id, challenge)

    def claim(self, view: CellView) -> Command:
        """What makes a cell with a cable ours. The first call makes this user's secret."""
        return (self._emulated or secret.find_or_make()).claim(view.chip_id)

    def refusals(self, views: Iterable[CellView]) -> Errors:
        """The cells that would write nothing for us. It changes none."""
        challenges, errors = self._challenge(views)
        self._unspent = {v: c for v, c in (self._unspent | challenges).items() if v not in errors}
        return errors

    def write(self, views: Sequence[CellView], command: Command, written: bytes = b"") -> Errors:
        """Have each cell do the command, which stores `written`. Returns those that did not."""
        errors: Errors = {}
        # Farthest first, since a cell that writes its flash passes no command on.
        waiting = sorted(views, key=lambda view: -view.hops)
        for _ in range(_SIGNINGS):
            known = {view: self._unspent.pop(view) for view in waiting if view in self._unspent}
            challenges, refused = self._challenge(view for view in waiting if view not in known)
            challenges |= known
            jobs = {view: [command] for view in waiting if view not in refused}
            if challenges and (owner := self._owner()):
                for view, challenge in challenges.items():
                    jobs[view] = [owner.sign(view.chip_id, challenge, command, written)]
            failed = self._session.attempt(jobs)[1]
            errors = {view: error for view, error in errors.items() if view not in waiting}
            errors |= refused | failed
            waiting = [view for view in jobs if _was_denied(failed.get(view))]
        return errors

    def _owner(self) -> Owner | None:
        return self._emulated or secret.find()

    def _challenge(self, views: Iterable[CellView]) -> tuple[dict[CellView, Challenge], Errors]:
        """The challenges of the relayed cells that are ours, and what is wrong with the others."""
        answers, errors = self._session.attempt({v: [CHALLENGE] for v in views if v.gateway})
        owner = self._owner() if answers else None
        ours = {}
        for view, (answer,) in answers.items():
            try:
                challenge = Challenge.parse(answer)
            except ProtocolError as error:
                errors[view] = CellError(f"cell {view.id}: {error}")
                continue
            if owner and owner.owns(view.chip_id, challenge):
                ours[view] = challenge
            else:
                why = _STRANGER if challenge.has_key else NO_KEY
                errors[view] = CellError(f"cell {view.id} {why}")
        return ours, errors


def _was_denied(error: CellError | None) -> bool:
    return isinstance(error, RefusedError) and error.result == Result.DENIED
