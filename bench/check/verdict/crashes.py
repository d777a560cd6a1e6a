"""The words for a cell that restarted unasked, from the evidence that it kept across the reset."""

import re
from collections.abc import Iterable
from dataclasses import replace

from bench.check.cells import CellView
from bench.check.verdict.findings import Finding, FindingKind
from bench.protocol import Crash, CrashKind, Status
from bench.symbols import Symbols

# Bits of the Cortex-M33's CFSR, the most telling first.
_FAULTS = (
    (1 << 20 | 1 << 12 | 1 << 4, "a stack overflow"),
    (1 << 9 | 1 << 1, "a bad pointer"),
    (1 << 10, "a write through a bad pointer shortly before"),
    (1 << 17 | 1 << 8 | 1 << 0, "a jump to a bad address"),
    (1 << 16, "an undefined instruction"),
    (1 << 24, "an unaligned access"),
    (1 << 25, "a division by zero"),
)
_ADDRESS = re.compile(r"\b(at|link register) (0x[0-9a-f]{8})\b")


def describe_crash(crash: Crash) -> str:
    details = [f"link register {crash.lr:#010x}"] if crash.lr else []
    place = f" at {crash.pc:#010x}" if crash.pc or crash.lr else ""
    if crash.kind is CrashKind.HANG:
        what = f"hung{place}" if place else "hung with interrupts off, so the place is unknown"
    else:
        why = next((words for bits, words in _FAULTS if crash.status & bits), "a hard fault")
        what = f"crashed{place}, by {why}"
        details.append(f"fault status {crash.status:#010x}")
    return "; ".join([f"the firmware {what}", *details])


def restart_finding(view: CellView, time_s: float) -> Finding:
    """For a view whose status is the first of a boot that nobody asked for."""
    cause, crash = view.status.reset_cause.name.lower().replace("_", " "), view.status.crash
    finding = view.finding(FindingKind.SILENT, f"restarted unasked (cause: {cause})", time_s)
    if crash is None:
        return finding
    message = f"{finding.message}: {describe_crash(crash)}"
    return replace(finding, message=message, update=crash.update)


def safe_mode_message(status: Status) -> str:
    message = "started without its program, after repeated resets"
    return f"{message}: {describe_crash(status.crash)}" if status.crash else message


def name_places(message: str, view: CellView, symbols: Symbols) -> str:
    """Add the function and the line to each address in the words about a cell's crash."""
    if not _ADDRESS.search(message):
        return message
    build_id = view.firmware.build_id if view.firmware else "unknown"
    if build_id != symbols.build_id:
        return f"{message}; the ELF is of build {symbols.build_id}, but the cell's is {build_id}"

    def named(found: re.Match[str]) -> str:
        address = int(found[2], 16) & ~1
        # The link register points just past the call.
        place = symbols.place(address if found[1] == "at" else address - 2)
        return f"{found[0]} in {place}" if place else found[0]

    return _ADDRESS.sub(named, message)


def with_places(
    findings: Iterable[Finding], cells: Iterable[CellView], symbols: Symbols | None
) -> list[Finding]:
    """The same findings, those of crashes with their functions named."""
    views = {view.id: view for view in cells}
    return [
        replace(finding, message=name_places(finding.message, views[finding.cell], symbols))
        if symbols and finding.kind is FindingKind.SILENT and finding.cell in views
        else finding
        for finding in findings
    ]
