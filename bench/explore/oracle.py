"""Holds what the bench said of a run against what the world was. See docs/exploring.md."""

import enum
import traceback
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from bench.check import Finding, Settings
from bench.check.relay import capacity
from bench.errors import BenchError
from bench.explore.play import Moment, Run
from bench.explore.programs import Given
from bench.explore.table import MOVES, Action, Hands, Step
from bench.explore.troubles import LASTING_S, Blame, History, Trouble, is_overflow

# After a trouble or a move, the bench may take this long to have all cells at its command again.
_RECOVERY_S = 7.0
# A cell may have done this much that it could not tell of before it lost its way.
_UNTOLD_S = 3.0


class Wrong(enum.StrEnum):
    """How the bench can be wrong, the gravest first."""

    CRASH = "crash"
    FALSE_PASS = "false pass"
    PROGRAM_FAILS = "program fails"
    """The user's own, and the bench is right to say so."""
    FALSE_FINDING = "false finding"
    WRONG_CULPRIT = "wrong culprit"
    MISSED_FAULT = "missed fault"
    NOT_WHOLE = "program not whole"
    FAILED_COMMAND = "failed command"
    REPLAY_DIFFERS = "replay differs"
    UNTRUE_COUNTS = "untrue counts"
    UNDECIDED = "undecided within capacity"
    ROLL_OUT = "roll-out"


@dataclass(frozen=True)
class Objection:
    wrong: Wrong
    topic: str
    """Tells this objection from others of its kind, whatever the table. Shrinking keeps it."""
    message: str
    demand: str = ""
    """A Python expression that is true once the bench is right, in the names of `writing`."""
    step: int | None = None
    """The step that must not raise, or after which the demand holds. Otherwise it is the end."""

    def __str__(self) -> str:
        return f"{self.wrong}: {self.message}"


def objections(run: Run) -> list[Objection]:
    """The gravest first."""
    if run.crash:
        return list(_crash(run, run.crash))
    found = list(_Judge(run).objections())
    return sorted(found, key=lambda objection: list(Wrong).index(objection.wrong))


def _crash(run: Run, error: Exception) -> Iterator[Objection]:
    if isinstance(error, BenchError) and not run.moments:
        if not any(step.values[0] == "freeze" or len(step.values) > 1 for step in run.table.before):
            yield Objection(Wrong.FAILED_COMMAND, "start", f"the swarm did not start: {error}")
        return
    place = traceback.extract_tb(error.__traceback__)[-1]
    topic = f"{type(error).__name__} in {place.name}"
    yield Objection(Wrong.CRASH, topic, f"{topic}: {error}")


class _Judge:
    def __init__(self, run: Run) -> None:
        assert run.live
        assert run.closed
        self._run, self._live, self._closed = run, run.live, run.closed
        self._history = History(run)
        self._places = {cell: place for place, cell in run.ids.items()}
        self._has_moves = any(step.action in MOVES for step in run.table.steps)
        self._within_capacity = not self._history.relayed or all(
            sum(not t.cabled for t in moment.tiles.values()) <= capacity.most_cells(recipe.program)
            for recipe in run.table.recipes
            for moment in run.moments
        )

    def objections(self) -> Iterator[Objection]:
        yield from self._unexplained_findings()
        yield from self._unfound_troubles()
        yield from self._unchecked_tiles()
        yield from self._commands()
        yield from self._replay()
        yield from self._counts()
        yield from self._doubt()

    def _unexplained_findings(self) -> Iterator[Objection]:
        wrong = Wrong.FALSE_FINDING if self._history.is_healthy else Wrong.WRONG_CULPRIT
        for finding in self._live.findings:
            if self._history.explains(finding):
                continue
            if isinstance(self._run.table.recipe, Given) and is_overflow(finding):
                demand = '"program" not in [f.kind for f in swarm.findings]'
                yield Objection(Wrong.PROGRAM_FAILS, "", self._run.in_words(finding), demand)
            else:
                port = "None" if finding.port is None else f"Port.{finding.port.name}"
                blamed = f'("{finding.kind}", {self._source(finding.cell)}, {port})'
                demand = f"{blamed} not in [(f.kind, f.cell, f.port) for f in swarm.findings]"
                if wrong is Wrong.FALSE_FINDING:
                    demand = "swarm.findings == []"
                yield Objection(wrong, finding.kind, self._run.in_words(finding), demand)

    def _unfound_troubles(self) -> Iterator[Objection]:
        for trouble in self._history.due():
            if any(blame.fits(f) for f in self._live.findings for blame in trouble.blames):
                continue
            what, where = trouble.what.rstrip(" 0123456789"), self._where(trouble)
            if self._live.verdict == "pass":
                message = f"the run passed, in spite of the {what} at {where}"
                yield Objection(Wrong.FALSE_PASS, what, message, 'swarm.verdict != "pass"')
            elif self._within_capacity:
                demand = f"any({self._test_of(trouble.blames)} for f in swarm.findings)"
                message = f"no finding names the {what} at {where}"
                yield Objection(Wrong.MISSED_FAULT, what, message, demand)

    def _unchecked_tiles(self) -> Iterator[Objection]:
        """A pass vouches for every tile that was in reach."""
        if self._live.verdict != "pass":
            return
        is_spared = self._history.relayed and self._run.table.hands is Hands.DECLARED
        for cell in self._in_reach_at_the_end():
            totals, done = self._run.cells.get(cell), self._surely_watched(cell)
            owed = 0 if is_spared and self._has_moves else Settings.min_checked * done - 1
            if totals is None or totals.checked < owed:
                checked = f"only {totals.checked} of its {done} updates" if totals else "nothing"
                message = (
                    f"the run passed, but of {self._run.name(cell)} {checked} had been checked"
                )
                enough = f"c.id == {self._source(cell)} and c.totals.checked >= {int(owed) + 1}"
                demand = f'swarm.verdict != "pass" or any({enough} for c in swarm.cells)'
                yield Objection(Wrong.FALSE_PASS, "unchecked", message, demand)

    def _commands(self) -> Iterator[Objection]:
        table = self._run.table
        stored = dict.fromkeys(self._run.moments[0].tiles, table.recipe)
        for at, moment in enumerate(self._run.moments[1:], 1):
            assert moment.step
            step, is_calm = moment.step, self._is_calm(at)
            if moment.error and is_calm:
                message = (
                    f"`{step.action}` failed on a sound table: {self._run.in_words(moment.error)}"
                )
                yield Objection(Wrong.FAILED_COMMAND, step.action, message, step=at - 1)
            if step.recipe and is_calm and not moment.error:
                yield from self._loaded(step, moment, at)
            for cell, held in (moment.stored or {}).items() if step.recipe else ():
                assert step.recipe
                allowed = [step.recipe]
                if moment.error or not is_calm or cell not in self._history.reached[at]:
                    allowed.append(stored.get(cell, table.recipe))
                if fitting := [recipe for recipe in allowed if recipe.program == held]:
                    stored[cell] = fitting[0]
                    continue
                holds = "an old program" if held else "no whole program"
                message = f"after the store, {self._run.name(cell)} has {holds} in flash"
                programs = ", ".join(map(str, allowed))
                demand = f"emulation.stored({self._source(cell)}) in [{programs}]"
                yield Objection(Wrong.NOT_WHOLE, "flash", message, demand, at - 1)

    def _loaded(self, step: Step, moment: Moment, at: int) -> Iterator[Objection]:
        assert step.recipe
        for cell in sorted(self._history.reached[at]):
            if moment.tiles[cell].program_id != step.recipe.program.id:
                message = f"the load succeeded, but {self._run.name(cell)} runs another program"
                demand = f"emulation.tiles()[{self._source(cell)}].program_id == {step.recipe}.id"
                yield Objection(Wrong.NOT_WHOLE, "memory", message, demand, at - 1)

    def _is_calm(self, at: int) -> bool:
        """Whether nothing stood in the way of this command, nor had lately."""
        history, moments = self._history, self._run.moments
        since_s = moments[at - 1].time_s - _RECOVERY_S
        for n in range(at + 1):
            step = moments[n].step
            if n < at and moments[n + 1].time_s < since_s:
                continue
            is_shaken = n < at and step and step.action in MOVES | {Action.REBOOT}
            if is_shaken or any(
                t.breaks or t.what == "different programs" for t in history.troubles[n]
            ):
                return False
            if history.reached[n] != moments[n].tiles.keys():
                return False
        return True

    def _replay(self) -> Iterator[Objection]:
        again = self._run.replayed
        for name in ("verdict", "findings", "totals") if again else ():
            live, replayed = getattr(self._live, name), getattr(again, name)
            if repr(live) != repr(replayed):  # NaN differs from itself, but its text does not.
                if name == "findings":
                    live, replayed = [
                        _only_in(*two) for two in ((live, replayed), (replayed, live))
                    ]
                message = self._run.in_words(
                    f"the live run has the {name} {live}, its replay {replayed}"
                )
                demand = f"repr(Recording(recording).{name}) == repr(swarm.{name})"
                yield Objection(Wrong.REPLAY_DIFFERS, name, message, demand)

    def _counts(self) -> Iterator[Objection]:
        totals, moments = self._live.totals, [*self._run.moments, self._closed]
        done = {cell: tile.updates for moment in moments for cell, tile in moment.tiles.items()}
        if totals.checked + totals.lost > totals.updates:
            demand = "swarm.totals.checked + swarm.totals.lost <= swarm.totals.updates"
            yield Objection(Wrong.UNTRUE_COUNTS, "sum", f"they do not add up: {totals}", demand)
        gone = sum(count for cell, count in done.items() if cell not in self._closed.tiles)
        if totals.updates > sum(done.values()):
            message = f"{totals.updates} updates are counted, but {sum(done.values())} were done"
            demand = "swarm.totals.updates <= sum(t.updates for t in emulation.tiles().values())"
            demand += f" + {gone}" if gone else ""
            yield Objection(Wrong.UNTRUE_COUNTS, "too many", message, demand)
        least = {cell: self._surely_watched(cell) for cell in done}
        if self._within_capacity and totals.updates < sum(least.values()):
            message = f"{totals.updates} updates are counted, of {sum(least.values())} or more"
            demand = f"swarm.totals.updates >= {sum(least.values())}"
            yield Objection(Wrong.UNTRUE_COUNTS, "too few", message, demand)
        for cell, own in self._run.cells.items():
            counted = f"swarm.cell({self._source(cell)}).totals.updates"
            message = f"{own.updates} updates of {self._run.name(cell)} are counted"
            if own.updates > done[cell]:
                demand = f"{counted} <= emulation.tiles()[{self._source(cell)}].updates"
                message += f", but it did {done[cell]}"
                yield Objection(Wrong.UNTRUE_COUNTS, "too many", message, demand)
            elif self._within_capacity and own.updates < least[cell]:
                message += f", of {least[cell]} or more that it did while watched"
                demand = f"{counted} >= {least[cell]}"
                yield Objection(Wrong.UNTRUE_COUNTS, "too few", message, demand)

    def _doubt(self) -> Iterator[Objection]:
        history, first = self._history, self._run.moments[0]
        was_blind = self._run.table.hands is Hands.MOVING and self._has_moves and history.relayed
        idle = any(
            self._run.moments[-1].tiles.get(c, t).updates == t.updates
            for c, t in first.tiles.items()
        )
        is_fair = not history.is_healthy or not self._within_capacity or was_blind or idle
        if self._live.verdict == "undecided" and not is_fair:
            message = self._run.in_words(self._run.doubt)
            yield Objection(Wrong.UNDECIDED, "", message, 'swarm.verdict == "pass"')

    def _in_reach_at_the_end(self) -> list[str]:
        """The tiles that have had a sound way, and lain still, for the last few seconds."""
        moments = self._run.moments
        cells = set(moments[-1].tiles)
        for at in reversed(range(len(moments))):
            cells &= self._history.reached[at]
            step = moments[at].step
            if moments[-1].time_s - moments[at].time_s >= LASTING_S:
                break
            if step and step.action not in (Action.WAIT, Action.WATCH, Action.RESUME):
                return []
        return sorted(cells)

    def _surely_watched(self, cell: str) -> int:
        """The updates that a tile did between the start and when it could last tell of them."""
        moments, reached = self._run.moments, self._history.reached
        if cell not in reached[0]:
            return 0
        first = moments[0].tiles[cell]
        same_boot = [m for m in moments if cell in m.tiles and m.tiles[cell].boots == first.boots]
        if len(same_boot) == len(moments) and cell in self._in_reach_at_the_end():
            return moments[-1].tiles[cell].updates - first.updates
        calm = moments[:1]
        for at, moment in enumerate(same_boot[1:], 1):
            if cell not in reached[at] or (moment.step and moment.step.action in MOVES):
                break
            calm.append(moment)
        told = [m for m in calm if m.time_s <= calm[-1].time_s - _UNTOLD_S]
        return told[-1].tiles[cell].updates - first.updates if told else 0

    def _source(self, cell: str | None) -> str:
        place = self._places.get(cell or "")
        return f"tile[{place.x}, {place.y}]" if place else f'"{cell}"' if cell else "None"

    def _test_of(self, blames: Collection[Blame]) -> str:
        """An expression that says whether the finding `f` fits one of these."""
        kinds = ", ".join(sorted({f'"{blame.kind}"' for blame in blames}))
        places = {
            f"f.cell == {self._source(cell)}"
            + ("" if port is None else f" and f.port in (Port.{port.name}, None)")
            for _, cell, port in blames
        }
        return f"f.kind in [{kinds}] and ({' or '.join(sorted(places))})"

    def _where(self, trouble: Trouble) -> str:
        port = "" if trouble.port is None else f"port {trouble.port.name} of "
        return port + self._run.name(trouble.cell)


def _only_in(findings: Iterable[Finding], others: Iterable[Finding]) -> list[str]:
    known = set(map(repr, others))
    return [f"{f} at {f.time_s:g} s" for f in findings if repr(f) not in known][:2]
