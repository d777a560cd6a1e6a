"""The report that ends `check` and `replay`."""

import math
from collections.abc import Iterable, Mapping, Sequence

from rich.text import Text

from bench import fleet
from bench.analysis.moment import Recent
from bench.check import CellView, Checker, Finding
from bench.check.links import quality
from bench.check.verdict import coverage, excuses
from bench.check.verdict.crashes import with_places
from bench.cli.output import console, note, plain, print_json, table
from bench.errors import NoCellsError
from bench.protocol import Fault
from bench.reference import phase_spread
from bench.route import Route
from bench.symbols import Symbols

_FINDINGS_SHOWN = 50


def report(
    checker: Checker,
    recent: Recent,
    rig_kind: str,
    route: Route,
    injected: Sequence[Fault],
    as_json: bool,
    symbols: Symbols | None = None,
    absent: Iterable[str] = (),
) -> int:
    """Print the verdict on a run, and return the exit status. `absent` tells of a lab's hosts."""
    not_seen = [coverage.Unseen("hosts", sentence, None) for sentence in absent]
    not_seen += checker.coverage.unseen(route)
    findings, totals = with_places(checker.findings, checker.cells, symbols), checker.totals
    if as_json:
        print_json(
            {
                "rig": rig_kind,
                "cells": [_cell(view) for view in checker.cells],
                **vars(totals),
                "findings": [finding_json(finding) for finding in findings],
                "injected": [_fault(fault) for fault in injected],
                "links": [link.to_dict() for link in checker.links],
                "excuses": [_excuse(excuse) for excuse in checker.excuses],
                "not_seen": [unseen.to_dict() for unseen in not_seen],
            }
        )
    else:
        _print(checker, recent, findings, rig_kind, injected, not_seen)
    for fault in injected:
        if not any(finding.cell == fault.cell for finding in findings):
            note(f"cellbench: the injected fault {fault} raised no finding on its cell")
    if findings or injected:
        return 1
    if not totals.checked:
        blank = not any(view.status.program_id for view in checker.cells)
        advice = "give the cells a --program" if blank else "run for longer than one period"
        note(f"cellbench: no update was checked; {advice}")
        return NoCellsError.exit_status
    return 0


def _cell(view: CellView) -> dict[str, object]:
    pose = {"x": view.pose.x, "y": view.pose.y, "turn": view.turn}
    return {"id": view.id, **pose, "hops": view.hops, "label": view.label, **vars(view.totals)}


def finding_json(finding: Finding) -> dict[str, object]:
    return {
        **vars(finding),
        "port": None if finding.port is None else finding.port.name,
        "expected": _number(finding.expected),
        "actual": _number(finding.actual),
    }


def _fault(fault: Fault) -> dict[str, object]:
    port = None if fault.port is None else fault.port.name
    rate: dict[str, object] = {} if fault.rate is None else {"rate": fault.rate}
    return {"kind": fault.kind, "cell": fault.cell, "port": port, "time_s": fault.at_s, **rate}


def _excuse(excuse: excuses.Excuse) -> dict[str, object]:
    return {**vars(excuse), "port": None if excuse.port is None else excuse.port.name}


def _number(value: float | None) -> float | str | None:
    """JSON has no NaN or infinity, so those are spelled as text."""
    return value if value is None or math.isfinite(value) else str(value)


def _print(
    checker: Checker,
    recent: Recent,
    findings: Sequence[Finding],
    rig_kind: str,
    injected: Sequence[Fault],
    not_seen: Sequence[coverage.Unseen],
) -> None:
    out, cells, totals = console(), checker.cells, checker.totals
    facts = table("", "")
    facts.show_header = False
    programs = sorted({view.program.name for view in cells if view.program})
    facts.add_row("cells", f"{len(cells):,} ({rig_kind}){_reach(cells)}")
    if checker.ghosts:
        facts.add_row("untethered", f"{len(checker.ghosts):,}, not checked")
    facts.add_row("program", plain(", ".join(programs) or "none"))
    facts.add_row(
        "updates", f"{totals.updates:,}: {totals.checked:,} checked, {totals.lost:,} lost"
    )
    tolerance = checker.settings.tolerance
    facts.add_row("compared", f"within {tolerance:g}" if tolerance else "bit for bit")
    for what, text in _outcome(recent, cells).items():
        facts.add_row(what, plain(text))
    for fault in injected:
        facts.add_row("injected", str(fault))
    out.print(facts)
    # Outside the table, which would break a command over two lines.
    indent = max(len(str(what)) for what in facts.columns[0].cells) + 2
    for what, lines in {
        "links": quality.in_brief(checker.links),
        "excused": excuses.in_brief(checker.excuses),
        "not seen": coverage.in_brief(not_seen),
    }.items():
        for number, line in enumerate(lines):
            out.print(plain(f"{'' if number else what:<{indent}}{line}"), soft_wrap=True)

    names = fleet.names() if findings else {}
    for finding in findings[:_FINDINGS_SHOWN]:
        name = names.get(finding.cell or "")
        text = str(finding).replace(f"{finding.cell}", f"{finding.cell} ({name})", 1 if name else 0)
        out.print(Text.assemble((f"{finding.time_s:7.2f} s  ", "dim"), plain(text)), soft_wrap=True)
    if len(findings) > _FINDINGS_SHOWN:
        out.print(f"… and {len(findings) - _FINDINGS_SHOWN:,} more; --json lists them")
    if checker.findings_left_out:
        out.print(f"{checker.findings_left_out:,} more were past the limit, and only counted")
    if findings:
        out.print(f"FAIL: {len(findings):,} finding{'s' * (len(findings) > 1)}", style="bold red")
    elif injected:
        out.print("FAIL: no findings, although a fault was injected", style="bold red")
    elif totals.checked:
        out.print("PASS: no findings", style="bold green")


def _reach(cells: Sequence[CellView]) -> str:
    if not (hops := [view.hops for view in cells if view.hops]):
        return ""
    farthest = f"{max(hops)} hop{'s' * (max(hops) > 1)}"
    return f": {len(cells) - len(hops):,} on a cable, {len(hops):,} relayed over up to {farthest}"


def _outcome(recent: Recent, cells: Sequence[CellView]) -> Mapping[str, str]:
    """What the program was about, as it stood at the end."""
    if labels := [view.label for view in cells if view.label is not None]:
        best = max(sorted(set(labels)), key=labels.count)
        return {"label": f"{best}, say {labels.count(best)} of {len(labels)} cells"}
    if phases := [view.phase for view in cells if view.phase is not None]:
        if any(view.hops for view in cells):
            there = [view for view in cells if view.present and view.phase is not None]
            phases = [float(p[0]) for p in recent.outputs(there, "phase") or ()] or phases
        return {"phase spread": f"{phase_spread(phases):.3f}"}
    return {}
