"""The plugin's entry point: pytest's hooks, and the `swarm` and `cell` fixtures."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

from bench.errors import BenchError, UnsupportedError
from bench.plugin import rootdir
from bench.plugin.ledger import Ledger
from bench.plugin.options import Options, add_options
from bench.text import printable

if TYPE_CHECKING:
    from bench.plugin.connected import ConnectedCells
    from bench.plugin.trial import Trial
    from bench.swarm import Cell, Swarm

_OPTIONS = pytest.StashKey[Options]()
_CONNECTED: pytest.StashKey[ConnectedCells] = pytest.StashKey()
_TRIAL: pytest.StashKey[Trial] = pytest.StashKey()
_WORKER_INPUT = "cellbench_slab"


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config, args: list[str]) -> None:
    rootdir.stand_down_if_misled(early_config, args)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    return rootdir.run_again_if_misled(config)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "cells(layout, *, program, expect, allow, tolerance, all_connected): the cells behind "
        "the swarm and cell fixtures, and the kinds of finding that the test must or may raise",
    )
    config.stash[_OPTIONS] = Options.of(config)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session: pytest.Session) -> None:
    """Discover the wiring, before the header is written and xdist starts its workers."""
    config = session.config
    options = config.stash[_OPTIONS]
    worker_input = getattr(config, "workerinput", None)
    ledger = Ledger(f"emulated cells, seed {options.seed}")
    if options.hil and not _runs_no_test(config):
        from bench.plugin.connected import ConnectedCells
        from bench.plugin.slab import Slab
        from bench.plugin.survey import survey

        try:
            slab = (
                Slab.unpack(worker_input[_WORKER_INPUT])
                if worker_input
                else survey(options, lambda text: _say(config, text))
            )
        except BenchError as error:
            raise pytest.UsageError(f"--hil: {printable(str(error))}") from None
        worker = worker_input["workerid"] if worker_input else None
        config.stash[_CONNECTED] = ConnectedCells(slab, options, worker)
        ledger = Ledger(slab.description, [seat.id for seat in slab.seats])
    if not worker_input:
        config.pluginmanager.register(ledger, "cellbench-ledger")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    if connected := node.config.stash.get(_CONNECTED, None):
        node.workerinput[_WORKER_INPUT] = connected.slab.pack()


def pytest_report_header(config: pytest.Config) -> list[str]:
    options = config.stash[_OPTIONS]
    if connected := config.stash.get(_CONNECTED, None):
        slab = connected.slab
        return [f"cellbench: {slab.description}, seed {options.seed}", *slab.listing()]
    return [] if options.hil else [f"cellbench: emulated cells, seed {options.seed}"]


@pytest.fixture
def swarm(request: pytest.FixtureRequest) -> Iterator[Swarm]:
    """The cells that the test's `cells` marker describes. Any finding fails the test."""
    from bench.plugin.trial import Trial

    stash = request.config.stash
    trial = Trial(request.node, stash[_OPTIONS], stash.get(_CONNECTED, None))
    try:
        ready = trial.begin()
        request.node.stash[_TRIAL] = trial
        yield ready
    finally:
        if _TRIAL in request.node.stash:
            del request.node.stash[_TRIAL]
        trial.close()


@pytest.fixture
def cell(swarm: Swarm) -> Cell:
    """The first cell of `swarm`: a cell by itself, unless the marker gives a layout."""
    return swarm.cells[0]


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    """Judge the cells here, so that a finding is the test's failure and not its teardown's."""
    __tracebackhide__ = True
    try:
        yield
    except (UnsupportedError, pytest.skip.Exception) as error:
        if trial := item.stash.get(_TRIAL, None):
            trial.judge(completed=False)
            if isinstance(error, UnsupportedError) and item.config.stash[_OPTIONS].hil:
                trial.skip(str(error))
        raise
    except (Exception, pytest.fail.Exception) as error:
        if trial := item.stash.get(_TRIAL, None):
            trial.explain(error)
        raise
    if trial := item.stash.get(_TRIAL, None):
        trial.judge(completed=True)


def _runs_no_test(config: pytest.Config) -> bool:
    listings = ("collectonly", "showfixtures", "show_fixtures_per_test", "setupplan")
    return any(config.getoption(name, False) for name in listings)


def _say(config: pytest.Config, text: str) -> None:
    if reporter := config.pluginmanager.get_plugin("terminalreporter"):
        reporter.write_line(f"cellbench: {printable(text)}")
        reporter.flush()
