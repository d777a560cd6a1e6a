"""Follows each test through its phases, so that a finding fails it however it ends.

There are four lines of defence, because pytest and its plugins have many ways to end a test.

1. `conclude` judges the swarms at the end of a phase, and raises. That is enough for most tests.
2. `pytest_runtest_makereport` has the last word on the report, which xfail, unittest and others may
   have made a skip. It also gives every failure its account, whoever caused it.
3. A finding stays with its test, and fails every later attempt at it.
4. `report_unreported` speaks for a test that the end of the session has cut off.
"""

import hashlib
import re
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Literal
from unittest import SkipTest

import pytest

from bench.check import FindingKind
from bench.errors import BenchError, UnsupportedError
from bench.plugin import reports, summary
from bench.plugin.attempt import Attempt, Failure
from bench.plugin.connected import ConnectedCells
from bench.plugin.fixture_swarm import FixtureSwarm
from bench.plugin.marker import Needs, uses_fixture
from bench.plugin.options import Options
from bench.swarm import Swarm
from bench.text import printable

Phase = Literal["setup", "call", "teardown"]

_NAME_CHARS = 100
_EXCUSES = (pytest.skip.Exception, pytest.xfail.Exception, SkipTest, UnsupportedError)
_FIRST_FAILURE = pytest.StashKey[Failure]()


class PhaseWatcher:
    """A plugin of its own, in each process that runs a test with cells."""

    _attempt: Attempt

    def __init__(self, options: Options, connected: ConnectedCells | None) -> None:
        self._options = options
        self._connected = connected
        self._swarms: dict[FixtureSwarm, frozenset[FindingKind]] = {}
        """Each with the kinds of finding that its latest test has declared."""
        self._recordings_kept: set[Path] = set()
        self._failure: Failure | None = None
        """The finding that the next report must fail for."""
        self._troubles: list[BenchError] = []
        self._interrupted = False

    def begin(self, item: pytest.Item) -> None:
        """An attempt at a test starts."""
        self._retire()
        summary.forget(item)
        self._failure = None
        self._attempt = Attempt(item, self._options.seed)

    def open_swarm(self, request: pytest.FixtureRequest) -> Swarm:
        """The swarm of a fixture, ready for the test; or else the test's skip or error."""
        __tracebackhide__ = True
        fixture, attempt = str(request.fixturename), self._attempt
        try:
            needs = self._needs(shared=fixture != "swarm")
            held = FixtureSwarm(
                fixture, needs, self._options.seed, self._connected, self._path(fixture)
            )
            attempt.needs = needs
            attempt.join(held)
            self._swarms[held] = needs.expect | needs.allow
            request.addfinalizer(lambda: self._close(held))
            try:
                held.prepare()
            except BaseException:
                held.close()
                raise
        except UnsupportedError as error:
            reports.skip(printable(str(error)))
        except BenchError as error:
            reports.fail(f"cellbench: {printable(str(error))}")
        return held.swarm

    def conclude(self, phase: Phase, error: BaseException | None) -> None:
        """A phase has ended, with this error or none. Raises if it is to end otherwise."""
        __tracebackhide__ = True
        attempt = self._attempt
        obstacle = self._join_shared() if phase == "setup" else None
        if phase == "setup" and error is None and not obstacle:
            if lack := attempt.lacking_cable():
                reports.skip(lack)
            return
        if phase != "teardown":
            self._examine()
        for held in attempt.swarms if phase == "teardown" else ():
            if not (held.shared or held.closed):  # `sys.exit` makes pytest drop the finalizers.
                self._close(held)
        self._note_failure(earlier_attempts=phase != "teardown")
        troubles, self._troubles = self._troubles, []
        if error is not None and not isinstance(error, _EXCUSES):
            if self._failure:
                error.add_note(f"cellbench: {self._failure.finding}")
            elif not attempt.item.get_closest_marker("xfail"):
                attempt.keep_recordings()  # Some plugins try again without making a report.
        elif self._failure:
            reports.fail(self._failure.text)
        elif troubles:
            reports.fail(f"cellbench: {printable(str(troubles[0]))}")
        elif obstacle and error is None:
            reports.fail(f"cellbench: {printable(obstacle)}")
        elif self._means_skip(error) and phase != "teardown":
            reports.skip(printable(str(error)))
        elif phase == "call" and error is None and (missed := attempt.missed()):
            kinds = " and ".join(sorted(missed))
            reports.fail(f"the test expects a finding of kind {kinds}, but got none")

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Also called for each subtest, while the phase goes on."""
        report = yield
        failure, self._failure = self._failure, None
        attempt, error = self._attempt, call.excinfo and call.excinfo.value
        if attempt.item is not item:
            return report
        if failure and (not report.failed or isinstance(error, UnsupportedError)):
            reports.turn_to_failure(item, call, report, failure.text)
        elif failure:
            if failure.text not in report.longreprtext:
                reports.append(report, failure.text)
        elif report.failed and self._means_skip(error) and call.when == "call":
            reports.turn_to_skip(item, call, report, printable(str(error)))
        elif report.failed and attempt.swarms:
            self._gather()
            reports.append(report, attempt.tell())
        reports.refresh_properties(item, report)
        if call.when == "teardown":
            self._retire()
        return report

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        """Ctrl-C may have come in the middle of a message, so ask the cells nothing more."""
        self._interrupted = not excinfo.errisinstance(pytest.exit.Exception)

    def report_unreported(self) -> None:
        """The session ends. Report the findings that no report has carried."""
        self._examine()
        self._note_failure(earlier_attempts=False)
        failure, self._failure = self._failure, None
        if failure:
            reports.log_failure(self._attempt.item, failure.text)

    def close_all(self) -> None:
        """After pytest's last teardown, which an exit may have cut short."""
        for held in [held for held in self._swarms if not held.closed]:
            self._close(held)
        self.report_unreported()
        self._retire()

    def _retire(self) -> None:
        """Drop the swarms that have ended, now that no report can need their recordings."""
        for held in [held for held in self._swarms if held.closed]:
            if held.pending.kept:
                self._recordings_kept.add(held.pending.path)
            held.pending.discard()
            del self._swarms[held]

    def _join_shared(self) -> str | None:
        """Join the swarms that earlier tests have opened. In words, why this test cannot."""
        attempt = self._attempt
        for held in self._swarms:
            if held in attempt.swarms or not uses_fixture(attempt.item, held.fixture):
                continue
            try:
                needs = self._needs(shared=True)
            except BenchError as error:
                return str(error)
            if differences := needs.differences(held.needs):
                return (
                    f"the tests that share {held.fixture} must agree in their cells marker, but "
                    f"this one differs from the first in {' and '.join(differences)}"
                )
            attempt.needs = needs
            attempt.join(held)
            self._swarms[held] = needs.expect | needs.allow
            if held.missing() and FindingKind.SILENT not in self._swarms[held]:
                return f"{held.fixture} has lost cell {held.missing()[0]} in an earlier test"
        return None

    def _examine(self) -> None:
        """Hear out the swarms that the test has used, by whatever way it came to them."""
        attempt = self._attempt
        for held in self._swarms:
            if held.touched and held not in attempt.swarms:
                self._adopt(held)
            try:
                if self._interrupted or held.closed:
                    continue
                if held in attempt.swarms:
                    held.catch_up(last=not held.shared)
                else:
                    held.idle()
            except BenchError as error:
                self._troubles.append(error)
        self._gather()

    def _adopt(self, held: FixtureSwarm) -> None:
        """The test has used a shared swarm without naming its fixture."""
        attempt = self._attempt
        attempt.join(held)
        try:
            needs = attempt.needs = attempt.needs or self._needs(shared=True)
        except BenchError as error:
            self._troubles.append(error)
        else:
            self._swarms[held] = needs.expect | needs.allow

    def _gather(self) -> None:
        for held in self._attempt.swarms:
            if held in self._swarms:
                self._attempt.gather(held, self._swarms[held])

    def _close(self, held: FixtureSwarm) -> None:
        """A fixture ends. This raises no failure, since it may come outside of any phase."""
        attempt, is_running = self._attempt, not (held.closed or self._interrupted)
        try:
            try:
                if (held.touched or held.shared) and is_running:
                    held.catch_up(last=True)
            finally:
                held.close()
            if is_running:
                held.require_verdict(self._swarms[held])
        except BenchError as error:
            self._troubles.append(error)
        if held in self._swarms:
            declared = self._swarms[held]
            if held in attempt.swarms or any(f.kind not in declared for f in held.new_findings()):
                attempt.gather(held, declared)

    def _note_failure(self, *, earlier_attempts: bool) -> None:
        attempt = self._attempt
        failure = attempt.take_failure()
        if failure:
            attempt.item.stash.setdefault(_FIRST_FAILURE, failure)
        elif earlier_attempts and (earlier := attempt.item.stash.get(_FIRST_FAILURE, None)):
            failure = replace(earlier, text=f"an earlier attempt raised {earlier.text}")
        if failure:
            summary.note(attempt.item, finding=failure.finding)
            if failure.recording:
                summary.note(attempt.item, recording=str(failure.recording))
        self._failure = failure

    def _means_skip(self, error: object) -> bool:
        """Where cells are emulated and all have a cable, there is nothing that they cannot do."""
        limited = (self._options.hil or held.swarm.relay for held in self._attempt.swarms)
        return isinstance(error, UnsupportedError) and any(limited)

    def _needs(self, *, shared: bool) -> Needs:
        program, cables = self._options.program, self._options.cables
        return Needs.of(self._attempt.item, program=program, cables=cables, shared=shared)

    def _path(self, fixture: str) -> Path:
        """A name for a swarm's recording that no other of this run has."""
        item = self._attempt.item
        owner = "" if fixture == "swarm" else f"{fixture}-"
        words = re.sub(r"[^\w.-]+", "-", item.name, flags=re.ASCII).strip("-")[:_NAME_CHARS]
        digest = hashlib.sha256(item.nodeid.encode(errors="replace")).hexdigest()[:8]
        stem, number = f"{owner}{words}-{digest}", 1
        path = self._options.artefacts / f"{stem}.mcap"
        while path in self._recordings_kept:
            number += 1
            path = path.with_name(f"{stem}-{number}.mcap")
        return path
