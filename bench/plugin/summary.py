"""What the whole run did with cells.

It is added up from the properties of test reports, which reach JUnit XML and, under xdist, the
controller.
"""

import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import pytest

from bench.errors import BenchError
from bench.plugin import caveats
from bench.route import Route
from bench.text import counted

PREFIX = "cellbench."
UNFINISHED = ".unfinished.mcap"
"""Ends the name of a recording that is still being written, or whose process has died."""

_IDS_SHOWN = 8
_CLOCK_SLACK_S = 2.0  # Some file systems round a file's time down by this much.


def note(item: pytest.Item, **properties: object) -> None:
    """Each property stands once, with its latest value."""
    names = {PREFIX + name: value for name, value in properties.items()}
    others = [entry for entry in item.user_properties if entry[0] not in names]
    item.user_properties[:] = [*others, *names.items()]


def forget(item: pytest.Item) -> None:
    """Drop what an earlier attempt at this test noted."""
    item.user_properties[:] = [e for e in item.user_properties if not str(e[0]).startswith(PREFIX)]


class RunSummary:
    def __init__(self, description: str, artefacts: Path, started_s: float, route: Route) -> None:
        self._route = route
        self._description = description
        self._artefacts = artefacts
        self._started_s = started_s
        self._connected: Collection[str] = ()
        # By test and worker, so that a test which is run again counts once.
        self._tests: dict[tuple[str, str], Mapping[str, str]] = {}
        self._findings: dict[str, str] = {}
        self._failed: set[str] = set()
        self._vanished: set[str] = set()
        self._unjudged: set[str] = set()
        self._died = False
        self.complaints: list[str] = []
        """What is lacking of the table that was expected."""
        self._remains: dict[Path, str | None] = {}
        """What dead processes recorded, and the first finding in each."""

    def connect(self, description: str, cell_ids: Collection[str]) -> None:
        """This is a `--hil` run, on these cells."""
        self._description, self._connected = description, cell_ids

    def enter(self, report: pytest.TestReport) -> None:
        noted = {
            name.removeprefix(PREFIX): str(value)
            for name, value in report.user_properties
            if str(name).startswith(PREFIX)
        }
        self._vanished.update(noted.get("vanished", "").split())
        self._unjudged.update(noted.get("unjudged", "").split())
        if "finding" in noted:
            self._findings.setdefault(report.nodeid, noted["finding"])
        if report.failed:
            self._failed.add(report.nodeid)
        self._died |= report.when not in ("setup", "call", "teardown")
        key = (report.nodeid, getattr(report, "worker_id", ""))
        if report.when == "call":
            self._tests.pop(key, None)
            if "cells" in noted and (not report.skipped or hasattr(report, "wasxfail")):
                self._tests[key] = noted
        elif report.when == "teardown" and key in self._tests and "cells" in noted:
            self._tests[key] = noted

    def close(self) -> None:
        """Look at what dead processes have left, and leave no empty folder behind."""
        with suppress(OSError):
            for path in sorted(self._artefacts.glob(f"*{UNFINISHED}")) if self._died else ():
                if path.stat().st_mtime >= self._started_s - _CLOCK_SLACK_S:
                    self._remains[path] = _first_finding(path)
        with suppress(OSError):
            if self._artefacts.stat().st_mtime >= self._started_s - _CLOCK_SLACK_S:
                self._artefacts.rmdir()

    def totals(self) -> list[str]:
        tests = self._tests.values()
        checked, lost = (sum(int(noted[name]) for noted in tests) for name in ("checked", "lost"))
        line = (
            f"{counted(len(tests), 'test')} on {self._description}; "
            f"{checked:,} updates checked, {lost:,} lost"
        )
        return [line, *caveats.summary(tests, self._route)] if tests else []

    def remarks(self) -> list[str]:
        lines = [
            f"a process died in a test, and left this: cellbench replay {shlex.quote(str(path))}"
            for path in self._remains
        ]
        if self._unjudged:
            lines.append(
                f"tests connected to {_listed(self._unjudged)} by themselves, where a finding "
                "fails no test; use the fixture module_swarm or session_swarm instead"
            )
        used = self._unjudged.union(*(noted["cells"].split() for noted in self._tests.values()))
        if used and (unused := set(self._connected) - used):
            lines.append(f"no test used {_listed(unused)}")
        return lines

    def fails_the_run(self) -> bool:
        return bool(self._findings or self.objections())

    def objections(self) -> list[str]:
        """Why the run fails, even if no test did."""
        lines = [
            f"{test} was not reported as failed, but raised {finding}"
            for test, finding in self._findings.items()
            if test not in self._failed
        ]
        lines += [f"{path.name} shows {found}" for path, found in self._remains.items() if found]
        lines += self.complaints
        if self._vanished:
            lines.append(
                f"{_listed(self._vanished)} went away during the run; check cables and power"
            )
        elif self._connected and not (self._tests or self._unjudged):
            lines.append(
                "--hil was given, but no test used a cell; -rs shows why tests were skipped"
            )
        return lines


def _first_finding(path: Path) -> str | None:
    from bench.record import replay

    try:
        return next(map(str, replay(path, salvage=True).checker.findings), None)
    except BenchError:
        return None


def _listed(ids: Collection[str]) -> str:
    more = f" and {len(ids) - _IDS_SHOWN:,} more" if len(ids) > _IDS_SHOWN else ""
    return f"cell{'s' * (len(ids) > 1)} {', '.join(sorted(ids)[:_IDS_SHOWN])}{more}"
