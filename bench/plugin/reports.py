"""Changing and making pytest's test reports."""

from typing import NoReturn

import pytest

from bench.plugin import summary


def fail(text: str) -> NoReturn:
    raise pytest.fail.Exception(text, pytrace=False) from None


def skip(reason: str) -> NoReturn:
    __tracebackhide__ = True
    raise pytest.skip.Exception(reason, _use_item_location=True) from None


def turn_to_failure(
    item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport, text: str
) -> None:
    """Some plugins go by the report, and others by the call's exception, so change both."""
    failure = pytest.CallInfo.from_call(lambda: fail(text), call.when)
    call.excinfo = failure.excinfo
    report.outcome = "failed"
    report.longrepr = pytest.TestReport.from_item_and_call(item, failure).longrepr
    vars(report).pop("wasxfail", None)


def turn_to_skip(
    item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport, reason: str
) -> None:
    skipping = pytest.CallInfo.from_call(lambda: skip(reason), call.when)
    call.excinfo = skipping.excinfo
    report.outcome = "skipped"
    report.longrepr = pytest.TestReport.from_item_and_call(item, skipping).longrepr


def append(report: pytest.TestReport, text: str) -> None:
    """Add to the failure itself: JUnit XML and `--show-capture=no` leave out other sections."""
    if isinstance(report.longrepr, str):
        report.longrepr += f"\n\n{text}"
    elif add_section := getattr(report.longrepr, "addsection", None):
        add_section("cellbench", text)
    else:
        report.sections.append(("cellbench", text))


def refresh_properties(item: pytest.Item, report: pytest.TestReport) -> None:
    """A report has a copy of the test's properties, which may be older than its verdict."""
    ours = [entry for entry in item.user_properties if str(entry[0]).startswith(summary.PREFIX)]
    names = {name for name, _ in ours}
    report.user_properties = [*(e for e in report.user_properties if e[0] not in names), *ours]


def log_failure(item: pytest.Item, text: str) -> None:
    """For a test that the end of the session has cut off, which pytest itself does not report."""
    for call in (
        pytest.CallInfo.from_call(lambda: fail(text), "call"),
        pytest.CallInfo[None].from_call(lambda: None, "teardown"),
    ):
        item.ihook.pytest_runtest_logreport(report=pytest.TestReport.from_item_and_call(item, call))
