"""Keeps `--cell-port /dev/ttyACM0` from hiding the project's pytest settings.

pytest looks for its ini file before it loads plugins. It does not know our options then, takes
their values for test paths, and may look in /dev. When that has happened, the misled run is
emptied and only serves to start another, with the values attached: `--cell-port=/dev/ttyACM0`.
"""

import os
from collections.abc import Sequence

import pytest

_PATH_OPTIONS = ("--cell-port", "--cell-program", "--cell-firmware", "--cell-artefacts")
_ARGUMENTS = pytest.StashKey[list[str]]()


def stand_down_if_misled(config: pytest.Config, args: list[str]) -> None:
    given = list(config.invocation_params.args)
    attached = _attach_paths(given)
    found_ours = config.inipath and config.invocation_params.dir.is_relative_to(
        config.inipath.parent
    )
    if attached != given and not found_ours:
        config.stash[_ARGUMENTS] = attached
        config.known_args_namespace.noconftest = True
        args.clear()


def run_again_if_misled(config: pytest.Config) -> int | None:
    """The exit status of the second run, if there had to be one."""
    if _ARGUMENTS not in config.stash:
        return None
    if capture := config.pluginmanager.get_plugin("capturemanager"):
        capture.stop_global_capturing()  # It holds standard input, which -s and --pdb need.
    return pytest.main(config.stash[_ARGUMENTS], config.invocation_params.plugins)


def _attach_paths(args: Sequence[str]) -> list[str]:
    attached: list[str] = []
    for arg in args:
        if attached and attached[-1] in _PATH_OPTIONS and os.path.lexists(arg):
            attached[-1] += f"={arg}"
        else:
            attached.append(arg)
    return attached
