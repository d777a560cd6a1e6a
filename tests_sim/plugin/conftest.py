"""`project`: somebody else's project, with pytest run on it in this process."""

import textwrap
import xml.etree.ElementTree as ElementTree
from contextlib import ExitStack

import platformdirs
import pytest

# pytester forgets the modules that a run imports, and numpy cannot be imported twice.
import bench.plugin.phases
import bench.plugin.run
import bench.plugin.survey
import bench.record
import bench.rigs.emulator
import bench.rigs.serial
from tests_sim.plugin.table import Table


class Project:
    def __init__(self, pytester):
        self.pytester = pytester
        self.path = pytester.path

    def write(self, source, name="test_cells.py"):
        path = self.path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("import pytest\n" + textwrap.dedent(source), encoding="utf-8")

    def run(self, *arguments):
        return self.pytester.runpytest_inprocess(*arguments, "--junitxml=junit.xml")

    def spawn(self, *arguments):
        """In a process of its own, as `python -m pytest`."""
        return self.pytester.runpytest_subprocess(*arguments, "--junitxml=junit.xml", timeout=300)

    def recordings(self):
        return sorted(self.path.glob("cellbench-artefacts/*"))

    def replayed_kinds(self):
        """For each recording, the kinds of finding that a replay of it gives."""
        runs = map(bench.record.replay, self.recordings())
        return [{str(finding.kind) for finding in run.checker.findings} for run in runs]

    def properties(self):
        """Each test's JUnit properties, by its name."""
        return {
            case.get("name"): {p.get("name"): p.get("value") for p in case.iter("property")}
            for case in ElementTree.parse(self.path / "junit.xml").iter("testcase")
        }


_CACHE = platformdirs.user_cache_dir()


@pytest.fixture
def project(pytester, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", _CACHE)  # pytester moves the home folder.
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # The others only cost time.
    monkeypatch.setenv("PYTEST_PLUGINS", "pytest_cellbench.hooks")
    for name in ("CI", "BUILD_NUMBER"):  # With either, pytest's summary repeats each failure whole.
        monkeypatch.delenv(name, raising=False)
    return Project(pytester)


@pytest.fixture
def table():
    with ExitStack() as stack:
        yield Table(stack)
