"""What the whole run did with cells.

It is added up from the properties of test reports, which reach JUnit XML and, under xdist, the
controller.
"""

from collections.abc import Collection

import pytest

from bench.text import printable

PREFIX = "cellbench."
_IDS_SHOWN = 8


def note(item: pytest.Item, **properties: object) -> None:
    item.user_properties += [(PREFIX + name, value) for name, value in properties.items()]


class Ledger:
    """A plugin of its own. `connected` holds the IDs of a `--hil` run's cells."""

    def __init__(self, description: str, connected: Collection[str] = ()) -> None:
        self._description = description
        self._connected = connected
        self._tests = self._checked = self._lost = 0
        self._used: set[str] = set()
        self._vanished: set[str] = set()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        noted = {
            name.removeprefix(PREFIX): str(value)
            for name, value in report.user_properties
            if str(name).startswith(PREFIX)
        }
        self._vanished.update(noted.get("vanished", "").split())
        ran = not report.skipped or hasattr(report, "wasxfail")
        if report.when == "call" and ran and "cells" in noted:
            self._tests += 1
            self._used.update(noted["cells"].split())
            self._checked += int(noted["checked"])
            self._lost += int(noted["lost"])

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if session.exitstatus == pytest.ExitCode.OK and self._objection():
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: "pytest.TerminalReporter") -> None:
        write = terminalreporter.write_line
        if self._tests:
            write(
                f"cellbench: {self._tests:,} test{'s' * (self._tests != 1)} on "
                f"{self._description}; {self._checked:,} updates checked, {self._lost:,} lost"
            )
            if unused := set(self._connected) - self._used:
                write(f"cellbench: no test used {_listed(unused)}", yellow=True)
        if objection := self._objection():
            write(f"cellbench: FAILED: {objection}", red=True, bold=True)

    def _objection(self) -> str | None:
        """Why the run fails, even if no test did."""
        if self._vanished:
            return f"{_listed(self._vanished)} went away during the run; check cables and power"
        if self._connected and not self._tests:
            return "--hil was given, but no test used a cell; -rs shows why tests were skipped"
        return None


def _listed(ids: Collection[str]) -> str:
    more = f" and {len(ids) - _IDS_SHOWN:,} more" if len(ids) > _IDS_SHOWN else ""
    shown = ", ".join(sorted(ids)[:_IDS_SHOWN])
    return printable(f"cell{'s' * (len(ids) > 1)} {shown}{more}")
