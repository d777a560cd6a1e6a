"""Follows a pytest run, and imports `bench.plugin` when the run first concerns cells."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import TYPE_CHECKING

import pytest

from pytest_cellbench import package
from pytest_cellbench.flags import Flags

if TYPE_CHECKING:
    from bench import Swarm
    from bench.plugin.phases import Phase, PhaseWatcher
    from bench.plugin.run import RunHooks


class Loader:
    def __init__(self, config: pytest.Config, flags: Flags) -> None:
        self._config = config
        self._command_line = flags.on_command_line(config)
        self._ini = flags.in_ini_file(config)
        given = {str(arg).partition("=")[0] for arg in config.invocation_params.args}
        self._ceded = [spelling for spelling in flags.ceded if spelling in given]
        self._started_s = time.time()
        self._item: pytest.Item | None = None
        self._run: RunHooks | None = None
        self._watcher: PhaseWatcher | None = None
        self._is_worker = hasattr(config, "workerinput")

    def _load(self) -> RunHooks:
        if self._run is None:
            package.load()
            from bench.errors import BenchError
            from bench.plugin.options import Options
            from bench.plugin.run import RunHooks
            from bench.text import printable

            try:
                options = Options.of(self._config, self._command_line, self._ini)
                self._run = RunHooks(self._config, options, self._ceded, self._started_s)
            except BenchError as error:
                raise pytest.UsageError(printable(str(error))) from None
            self._config.pluginmanager.register(self._run, "cellbench-run")
        return self._run

    def load_if_configured(self) -> None:
        """An option or ini key of ours is checked at once, and `--hil` has work before any test."""
        if self._command_line or self._ini:
            try:
                self._load()
            except package.ClashError as error:
                raise pytest.UsageError(str(error)) from None

    def open_swarm(self, request: pytest.FixtureRequest) -> Swarm:
        __tracebackhide__ = True
        assert self._item
        if self._watcher is None:
            try:
                self._watcher = self._load().make_watcher()
            except package.ClashError as error:
                raise pytest.fail.Exception(str(error), pytrace=False) from None
            self._watcher.begin(self._item)
        return self._watcher.open_swarm(request)

    # A wrapper that is registered during a phase would miss that phase, so these three are here.

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        __tracebackhide__ = True
        self._item = item
        if self._watcher:
            self._watcher.begin(item)
        yield from self._phase("setup")

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self) -> Generator[None, None, None]:
        __tracebackhide__ = True
        yield from self._phase("call")

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        __tracebackhide__ = True
        yield from self._phase("teardown")

    def _phase(self, phase: Phase) -> Generator[None, None, None]:
        __tracebackhide__ = True
        try:
            yield
        except (KeyboardInterrupt, pytest.exit.Exception):
            raise  # The session ends, and the watcher has its say then.
        except BaseException as error:
            if self._watcher:
                self._watcher.conclude(phase, error)
            if isinstance(error, ImportError | AttributeError) and (
                clash := package.explain(str(error))
            ):
                error.add_note(clash)
            raise
        if self._watcher:
            self._watcher.conclude(phase, None)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self,
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        if report.failed and (clash := package.explain(str(report.longrepr))):
            report.longrepr = clash
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """The tests may run in other processes, and then their reports are the first sign."""
        if self._is_worker:
            return
        noted = any(str(entry[0]).startswith("cellbench.") for entry in report.user_properties)
        died = report.when not in ("setup", "call", "teardown")
        left_files = died and (self._config.rootpath / "cellbench-artefacts").is_dir()
        if noted or left_files or self._run:
            self._load().summary.enter(report)


LOADER = pytest.StashKey[Loader]()
