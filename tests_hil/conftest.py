"""The acceptance suite's markers and fixtures. docs/testing.md says how to run it."""

import re

import pytest

# Emulated cells have no flash to wear and need no hands, so there these tests always run.
OPT_IN = {
    "writes_flash": "writes the cell's flash",
    "hands": "needs somebody to move a tile",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "long: takes more than two seconds of cell time")
    for name, why in OPT_IN.items():
        config.addinivalue_line("markers", f"{name}: {why}; with --hil, runs only if -m names it")


def pytest_runtest_setup(item):
    asked = re.findall(r"\w+", item.config.option.markexpr)
    for name, why in OPT_IN.items():
        if item.config.option.hil and item.get_closest_marker(name) and name not in asked:
            pytest.skip(f"{why}; ask for it with -m {name}")
