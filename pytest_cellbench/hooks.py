"""The plugin's entry point: the hooks of pytest's start-up.

PYTEST_DONT_REWRITE: or pytest warns when it finds the module already imported.
"""

from collections.abc import Generator

import pytest

from pytest_cellbench import package, rootdir
from pytest_cellbench.flags import Flags, attach_values
from pytest_cellbench.loader import LOADER, Loader

pytest_plugins = ["pytest_cellbench.fixtures"]

_FLAGS = pytest.StashKey[Flags]()


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    """Only if a conftest has loaded the plugin, so that the next hook comes too late for us."""
    if any(name.endswith("conftest.py") for name, _ in pluginmanager.list_name_plugin()):
        config = pluginmanager.get_plugin("pytestconfig")
        assert isinstance(config, pytest.Config)
        config.stash.setdefault(_FLAGS, Flags(parser)).declare()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None, None, None]:
    rootdir.stand_down_if_misled(early_config, args)
    if (attached := attach_values(args)) != args:
        paths = parser.parse_known_args(attached).file_or_dir
        early_config.known_args_namespace.file_or_dir = paths
    try:
        yield
    except Exception as error:
        if clash := package.explain(str(error)):
            raise pytest.UsageError(clash) from None
        raise
    finally:
        early_config.stash.setdefault(_FLAGS, Flags(parser)).declare()


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    return rootdir.run_again_if_misled(config)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "cells(layout, *, program, expect, allow, tolerance, max_link_errors, moving, cables, "
        "needs_cables, all_connected): the cells behind the swarm and cell fixtures, and the "
        "kinds of finding that the test must or may raise",
    )
    flags = config.stash.setdefault(_FLAGS, Flags(config._parser))
    flags.declare()
    loader = config.stash[LOADER] = Loader(config, flags)
    flags.withdraw(config)
    config.pluginmanager.register(loader, "cellbench-loader")
    loader.load_if_configured()


def pytest_plugin_registered(manager: pytest.PytestPluginManager) -> None:
    config = manager.get_plugin("pytestconfig")
    if isinstance(config, pytest.Config) and _FLAGS in config.stash:
        config.stash[_FLAGS].cede_defaults(config)
