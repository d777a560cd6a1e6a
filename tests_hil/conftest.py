"""The acceptance suite's markers and fixtures. docs/testing.md says how to run it."""

import gc
import re

import pytest

# Emulated cells have no flash to wear and need no hands, so there these tests always run.
OPT_IN = {
    "writes_flash": "writes the cell's flash",
    "hands": "needs somebody to move a tile",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "long: slow on connected cells; most take over two seconds")
    config.addinivalue_line(
        "markers", "emulated(needs): lays out an emulated cell of its own, so --hil skips it"
    )
    for name, why in OPT_IN.items():
        config.addinivalue_line("markers", f"{name}: {why}; with --hil, runs only if -m names it")


def pytest_collection_finish():
    gc.freeze()  # A search for garbage among all that is imported takes as long as five tests.


def pytest_runtest_setup(item):
    if item.config.option.hil and (emulated := item.get_closest_marker("emulated")):
        pytest.skip(f"a connected cell needs {emulated.args[0]}")
    asked = re.findall(r"\w+", item.config.option.markexpr)
    for name, why in OPT_IN.items():
        if item.config.option.hil and item.get_closest_marker(name) and name not in asked:
            pytest.skip(f"{why}; ask for it with -m {name}")
