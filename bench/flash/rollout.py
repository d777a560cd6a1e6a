"""New firmware for running cells: flood, check, one leaf, then all, and the host's confirmation.

A cell runs a new image on trial, and goes back to the old one at any restart, or when it has not
heard from the host for a while. So the way to fail safely is always the same: confirm nothing.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bench.check import CellView
from bench.errors import BenchError, CellError
from bench.flash import verify
from bench.flash.image import Image
from bench.flash.ledger import Ledger, in_words
from bench.flash.restarts import PATIENCE_S, Restarts
from bench.flash.rows import Stage
from bench.flash.steps import FinalError, Steps, side_by_side
from bench.protocol import Ability, ResetCause, Status, update
from bench.protocol.messages import Result
from bench.protocol.seal import read_seal
from bench.swarm import Swarm
from bench.swarm.programs import has_lost_bytes
from bench.swarm.session import RefusedError

# The leaf runs its stored program for this long, so that a bug has a chance to strike.
_FREE_RUN_S = 1.0
_ROLL_CALL_S = 8.0
# The others run the same bytes as the leaf, and each answer takes the link for 10 ms.
_FURTHER_TRIALS = 2
_WHY_BACK = {
    ResetCause.WATCHDOG: "it hung or crashed on the new image",
    ResetCause.POWER_ON: "it lost power during its trial",
}


class Failure(NamedTuple):
    words: str
    blame: bool = False


class _StopError(Exception):
    """The roll-out cannot go on, because of these cells."""

    def __init__(self, culprits: Mapping[CellView, Failure]) -> None:
        self.culprits = culprits


class RollOut:
    def __init__(self, swarm: Swarm, image: Image, generation: int, ledger: Ledger) -> None:
        """`generation` is above that of every cell."""
        self._swarm, self._image, self._generation, self._ledger = swarm, image, generation, ledger
        self._sealed = image.sealed(generation, for_trial=True)
        seal = read_seal(self._sealed)
        assert seal
        self._hash = seal.hash
        self._restarts = Restarts(swarm)
        self._failures: dict[CellView, Failure] = {}
        self._before: dict[CellView, Status] = {}
        """Of each cell that was told to try the image, its last status on the old one."""
        self._on_trial: dict[CellView, int] = {}
        """The boot numbers of those that have come up on it."""

    def run(self, views: Sequence[CellView], turn: int = 0) -> dict[CellView, Failure]:
        """Returns the cells that have not kept the image. `turn` varies the choice of the leaf."""
        try:
            self._roll_out(views, turn)
        except _StopError as stop:
            self._retreat(self._sound(views), stop.culprits)
        except BaseException:
            with contextlib.suppress(BenchError):  # Their own deadlines would do it too, later.
                self._swarm.idle(self._restarts.cut_trials_short() / 2)
            raise
        return self._failures

    def _roll_out(self, views: Sequence[CellView], turn: int) -> None:
        self._restarts.end_trials([view for view in views if view.status.on_trial])
        self._deliver(views)
        leaf = self._install_on_leaf(views, turn)
        if leaf is None:
            return
        self._try([leaf])
        self._restarts.wait(_FREE_RUN_S, running=[leaf])
        self._test({leaf: verify.self_test(leaf)})  # A flood would replace the others' image.
        self._require_all([leaf], bystanders=[])

        # Only now do the others give up the image that they had before.
        self._install([view for view in self._sound(views) if view is not leaf])
        views = self._sound(views)
        rest = [view for view in views if view is not leaf]
        others = [view for view in self._swarm.views if view not in views]
        bystanders = list(self._restarts.greet(others))
        self._try(rest)
        self._ledger.show(rest, Stage.TESTING)
        _stop_for(verify.deliver_self_test(self._swarm, rest))
        self._test({view: verify.run_self_test(view, _FURTHER_TRIALS) for view in rest})
        self._test_a_link(views)
        self._require_all(views, bystanders)
        self._ledger.show(views, Stage.CONFIRMING)
        self._keep([view for view in views if view.gateway])
        self._keep([view for view in views if not view.gateway])
        # One that lost power just as it kept the image has restarted on it since.
        self._restarts.greet([view for view in views if view.firmware is None])

    def _sound(self, views: Sequence[CellView]) -> list[CellView]:
        return [view for view in views if view not in self._failures]

    def _deliver(self, views: Sequence[CellView]) -> None:
        def show(fraction: float) -> None:
            self._restarts.extend_trials()
            self._ledger.show(views, Stage.SENDING, fraction)

        self._restarts.wait(0.2)
        check = update.check_image(self._hash)
        self._leave_out(self._swarm.deliver(views, self._sealed, check, show))
        self._ledger.show(self._sound(views), Stage.WAITING)

    def _install_on_leaf(self, views: Sequence[CellView], turn: int) -> CellView | None:
        """Prefers a cell that no other depends on, and then one with a cable or near it."""
        parents = {v.neighbours.get(v.parent) for v in self._swarm.views if v.parent is not None}
        leaves = [view for view in self._sound(views) if view.id not in parents]
        leaves = sorted(leaves, key=lambda view: (not view.gateway, view.hops))
        start = turn % max(len(leaves), 1)
        inner = sorted((v for v in views if v not in leaves), key=lambda view: -view.hops)
        for view in self._sound([*leaves[start:], *leaves[:start], *inner]):
            self._install([view])
            if view not in self._failures:
                return view
        return None

    def _install(self, views: Sequence[CellView]) -> None:
        for view in views:
            self._ledger.begin(view)
        errors = self._write(views)
        # A cell that was lifted or restarted since the flood has dropped what it had in RAM.
        if emptied := [v for v, e in errors.items() if v.present and has_lost_bytes(e)]:
            self._deliver(emptied)
            errors = {view: error for view, error in errors.items() if view not in emptied}
            errors |= self._write(self._sound(emptied))
        self._leave_out(errors)
        self._ledger.show(self._sound(views), Stage.WAITING)

    def _write(self, views: Sequence[CellView]) -> dict[CellView, CellError]:
        self._ledger.show(views, Stage.WRITING)
        self._restarts.extend_trials()
        return self._swarm.signer.write(views, update.INSTALL, self._hash)

    def _leave_out(self, errors: Mapping[CellView, CellError]) -> None:
        for view, error in errors.items():
            worn = isinstance(error, RefusedError) and error.result == Result.FLASH_FAILED
            self._failures[view] = Failure(f"it keeps its old firmware: {error}", blame=worn)

    def _try(self, views: Sequence[CellView]) -> None:
        self._ledger.show(views, Stage.TRYING)
        self._restarts.extend_trials()
        self._before |= {view: view.status for view in views}
        _stop_for(self._restarts.order(views, update.try_image))

        def is_back(view: CellView) -> bool:
            return view.status.boot != self._before[view].boot

        def is_over() -> bool:
            return all(map(is_back, views)) or any(self._doubt(v) for v in filter(is_back, views))

        self._restarts.wait(PATIENCE_S, is_over, running=views if len(views) == 1 else ())
        doubts = {view: self._doubt(view) for view in views if is_back(view)}
        _stop_for({view: words for view, words in doubts.items() if words})
        _stop_for({view: "it did not come back" for view in views if not is_back(view)})
        self._on_trial |= {view: view.status.boot for view in views}

    def _doubt(self, view: CellView) -> str | None:
        """What is wrong with a cell that has restarted for its trial."""
        before, status = self._before[view], view.status
        if not status.on_trial:
            return "it did not answer on the new image, whose relay may be broken"
        if Ability.RELAY in before.abilities and Ability.RELAY not in status.abilities:
            return "the new image has no relay"
        ran_stored = before.program_id == before.stored_id
        if status.stored_id != before.stored_id or (
            ran_stored and status.program_id != status.stored_id
        ):
            return "the new image does not run its stored program"
        return None

    def _test(self, tests: Mapping[CellView, Steps[None]]) -> None:
        self._ledger.show(tests, Stage.TESTING)
        self._restarts.extend_trials()
        errors = side_by_side(self._swarm, tests)[1]
        # Once the leaf has passed, a wrong result is no fault of the image.
        proven = len(self._on_trial) > len(tests)
        wrong = {view for view, error in errors.items() if isinstance(error, FinalError)}
        if errors:
            raise _StopError({v: Failure(str(e), proven and v in wrong) for v, e in errors.items()})

    def _test_a_link(self, views: Sequence[CellView]) -> None:
        """One is enough, since all run the same bytes. The tree proves that this one works."""
        by_id = {view.id: view for view in views}
        for view in sorted(views, key=lambda view: view.hops):
            ports = view.neighbours if view.parent is None else [view.parent]
            for port in ports:
                other = by_id.get(view.neighbours.get(port, ""))
                if other and (view.gateway or not self._swarm.relay):
                    try:
                        return verify.link_test(self._swarm, view, port, other)
                    except BenchError as error:
                        _stop_for({view: error})
        return None

    def _require_all(self, views: Sequence[CellView], bystanders: Sequence[CellView]) -> None:
        """A cell that is missing may lie behind new firmware that does not pass parcels on."""
        # The challenges for the confirmation are a roll call too, of the cells that have no cable.
        unheard = self._swarm.signer.refusals(views)
        unsure = [view for view in views if view in unheard or not (view.gateway and view.firmware)]
        away = self._restarts.call_roll([*unsure, *bystanders], _ROLL_CALL_S)
        _stop_for(dict.fromkeys(away, "it went missing during the trial"))
        _stop_for({v: "it restarted" for v in views if v.status.boot != self._on_trial[v]})
        others = [view for view in views if not self._image.is_run_by(view.firmware)]
        _stop_for({view: f"it runs {in_words(view.firmware)}" for view in others})

    def _keep(self, views: Sequence[CellView]) -> None:
        self._restarts.extend_trials()
        _stop_for(self._swarm.signer.write(views, update.keep(self._generation)))

    def _retreat(self, views: Sequence[CellView], culprits: Mapping[CellView, Failure]) -> None:
        """End the trials, and then find out from the cells themselves which image each runs."""
        self._ledger.show(self._before, Stage.REBOOTING)
        lost = self._restarts.end_trials(list(self._before))
        asked = {view: [update.SLOTS] for view in self._before if view not in lost}
        slots = {v: update.Slots.parse(a) for v, (a,) in self._swarm.attempt(asked)[0].items()}
        reasons = {view: self._reason(view, why) for view, why in culprits.items()}
        first, reason = next(iter(reasons.items()))
        for view in views:
            if view in slots and slots[view].generation == self._generation:
                continue  # It was confirmed before the trouble began.
            why = reasons.get(
                view, Failure(f"the roll-out stopped at cell {first.id}: {reason.words}")
            )
            if view in lost:
                outcome = "it is out of reach, and goes back by itself unless it was confirmed"
            else:
                outcome = f"it {'is back on' if view in self._before else 'keeps'} its old firmware"
            self._failures[view] = Failure(f"{why.words}; {outcome}", why.blame)

    def _reason(self, view: CellView, seen: Failure) -> Failure:
        """The cause of a cell's last restart may explain what was seen of it."""
        before = self._before.get(view)
        if before and view.status.boot != before.boot and view.status.reset_cause in _WHY_BACK:
            return Failure(_WHY_BACK[view.status.reset_cause])
        return seen


def _stop_for(culprits: Mapping[CellView, object]) -> None:
    if culprits:
        raise _StopError({view: Failure(str(why)) for view, why in culprits.items()})
