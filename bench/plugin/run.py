"""One pytest process's dealings with cells, from the header to the summary."""

from __future__ import annotations

import pickle
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Any

import pytest

from bench.errors import BenchError
from bench.plugin.options import Options
from bench.plugin.summary import RunSummary, note
from bench.text import printable

if TYPE_CHECKING:
    from bench.plugin.connected import ConnectedCells
    from bench.plugin.phases import PhaseWatcher

# What goes to an xdist worker and comes back is pickled, since xdist sends only plain values.
_WORKER_INPUT, _WORKER_OUTPUT = "cellbench_arrangement", "cellbench_runs"


class RunHooks:
    """A plugin of its own. `ceded` are options that were given, but are the project's, not ours."""

    def __init__(
        self, config: pytest.Config, options: Options, ceded: Sequence[str], started_s: float
    ) -> None:
        self._config = config
        self._options = options
        self._ceded = ceded
        self._worker_input = getattr(config, "workerinput", None)
        self._connected: ConnectedCells | None = None
        self._watcher: PhaseWatcher | None = None
        self._remarks: list[str] = []
        self.summary = RunSummary(
            f"emulated cells, seed {options.seed}", options.artefacts, started_s, options.route
        )

    def make_watcher(self) -> PhaseWatcher:
        """On demand: a process that runs no test, such as xdist's controller, needs none."""
        from bench.plugin.phases import PhaseWatcher

        self._watcher = PhaseWatcher(self._options, self._connected)
        self._config.pluginmanager.register(self._watcher, "cellbench-watcher")
        return self._watcher

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        """Discover the wiring, before the header is written and xdist starts its workers."""
        if not self._options.hil or self._runs_no_test():
            return
        from bench import fleet
        from bench.plugin.connected import ConnectedCells
        from bench.plugin.survey import survey

        given = self._worker_input
        try:
            arrangement = (
                pickle.loads(given[_WORKER_INPUT]) if given else survey(self._options, self._say)
            )
        except BenchError as error:
            raise pytest.UsageError(f"--hil: {printable(str(error))}") from None
        self._connected = ConnectedCells(
            arrangement, self._options, given["workerid"] if given else None
        )
        self.summary.connect(arrangement.description, [seat.id for seat in arrangement.seats])
        self.summary.complaints = arrangement.complaints()
        self._remarks += fleet.retired({seat.id for seat in arrangement.seats}).values()

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        if self._connected:
            node.workerinput[_WORKER_INPUT] = pickle.dumps(self._connected.arrangement)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        if self._connected and (packed := getattr(node, "workeroutput", {}).get(_WORKER_OUTPUT)):
            self._connected.runs += pickle.loads(packed)

    def pytest_report_header(self) -> list[str]:
        seed = self._options.seed
        if self._connected:
            arrangement = self._connected.arrangement
            table = (
                f"; using {printable(str(self._options.table.path))}" if self._options.table else ""
            )
            head = f"cellbench: {arrangement.description}, seed {seed}{table}"
            return [head, *arrangement.listing()]
        return [] if self._options.hil else [f"cellbench: emulated cells, seed {seed}"]

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> None:
        """Note what has become of the connected cells, before the report copies the notes."""
        if connected := self._connected:
            ids = {"vanished": connected.vanished, "unjudged": connected.attached_by_others()}
            note(item, **{name: " ".join(sorted(ids[name])) for name in ids if ids[name]})

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, None, None]:
        """After an interruption, pytest tears the fixtures down inside this hook."""
        if self._watcher:
            self._watcher.report_unreported()
        try:
            yield
        finally:
            if self._watcher:
                self._watcher.close_all()
        if not self._worker_input:
            self.summary.close()
            if session.exitstatus == pytest.ExitCode.OK and self.summary.fails_the_run():
                session.exitstatus = pytest.ExitCode.TESTS_FAILED
        if connected := self._connected:
            from bench.plugin import history

            if (output := getattr(self._config, "workeroutput", None)) is not None:
                output[_WORKER_OUTPUT] = pickle.dumps(connected.runs)
            elif trouble := history.keep(
                connected.runs, connected.arrangement, connected.history, session.exitstatus
            ):
                self._remarks.append(trouble)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        def write(lines: Sequence[str], **markup: bool) -> None:
            for line in lines:
                terminalreporter.write_line(f"cellbench: {printable(line)}", **markup)

        write(self.summary.totals())
        write([*map(_not_ours, self._ceded), *self.summary.remarks(), *self._remarks], yellow=True)
        write([f"FAILED: {line}" for line in self.summary.objections()], red=True, bold=True)

    def _runs_no_test(self) -> bool:
        listings = ("collectonly", "showfixtures", "show_fixtures_per_test", "setupplan")
        return any(self._config.getoption(name, False) for name in listings)

    def _say(self, text: str) -> None:
        if reporter := self._config.pluginmanager.get_plugin("terminalreporter"):
            reporter.write_line(f"cellbench: {printable(text)}")
            reporter.flush()


def _not_ours(spelling: str) -> str:
    instead = "; for connected cells, give --cell-hil" if spelling == "--hil" else ""
    return f"{spelling} is this project's own option, so cellbench has ignored it{instead}"
