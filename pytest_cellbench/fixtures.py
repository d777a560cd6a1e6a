"""The fixtures. Each only asks the `Loader` for a swarm. PYTEST_DONT_REWRITE, as in `hooks`."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any

import pytest

from pytest_cellbench.loader import LOADER

if TYPE_CHECKING:
    from bench import Cell, Swarm

_NAMES = ("swarm", "cell", "class_swarm", "module_swarm", "session_swarm")


@pytest.fixture
def swarm(request: pytest.FixtureRequest) -> Swarm:
    """The cells that the test's `cells` marker describes. Any finding fails the test."""
    return request.config.stash[LOADER].open_swarm(request)


@pytest.fixture
def cell(swarm: Swarm) -> Cell:
    """The first cell of `swarm`: a cell by itself, unless the marker gives a layout."""
    if not hasattr(swarm, "cells"):
        pytest.fail(
            "cellbench: `cell` comes from `swarm`, but this project has a `swarm` of its own; "
            "rename that",
            pytrace=False,
        )
    return swarm.cells[0]


@pytest.fixture(scope="class")
def class_swarm(request: pytest.FixtureRequest) -> Swarm:
    """Like `swarm`, but the tests of a class share it, and it is not reset between them."""
    return request.config.stash[LOADER].open_swarm(request)


@pytest.fixture(scope="module")
def module_swarm(request: pytest.FixtureRequest) -> Swarm:
    """Like `swarm`, but the tests of a module share it, and it is not reset between them."""
    return request.config.stash[LOADER].open_swarm(request)


@pytest.fixture(scope="session")
def session_swarm(request: pytest.FixtureRequest) -> Swarm:
    """Like `swarm`, but all tests share it, and it is not reset between them."""
    return request.config.stash[LOADER].open_swarm(request)


@pytest.hookimpl(trylast=True)
def pytest_sessionstart(session: pytest.Session) -> None:
    """Another plugin's fixture wins over ours of the same name, whichever was loaded first."""
    shadowed = ModuleType("cellbench-shadowed")
    for name in _NAMES:
        definitions = session._fixturemanager.getfixturedefs(name, session) or ()
        if len(definitions) > 1 and definitions[-1].func.__module__ == __name__:
            theirs: Any = definitions[-2]
            again = pytest.fixture(name=name, scope=theirs.scope, params=theirs.params)
            setattr(shadowed, name, again(theirs.func))
    if vars(shadowed).keys() & set(_NAMES):
        session.config.pluginmanager.register(shadowed)
