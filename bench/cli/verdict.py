"""The report that ends `check` and `replay`."""

import math
from collections.abc import Iterable, Mapping, Sequence

import click
from rich.text import Text

from bench import fleet
from bench.analysis.moment import Recent
from bench.check import CellView, Checker, Finding, Uncertainty, Verdict
from bench.check.links import quality
from bench.check.verdict import coverage, excuses, outcome
from bench.check.verdict.crashes import with_places
from bench.cli.output import console, note, plain, print_json, table
from bench.errors import UndecidedError
from bench.protocol import Fault
from bench.reference import phase_spread
from bench.route import Route
from bench.symbols import Symbols
from bench.text import counted

_FINDINGS_SHOWN = 50
_EXIT_STATUS = {Verdict.PASS: 0, Verdict.FAIL: 1, Verdict.UNDECIDED: UndecidedError.exit_status}

verbose_option = click.option(
    "--verbose", is_flag=True, help="List all that the run did not exercise."
)


def report(
    checker: Checker,
    recent: Recent,
    rig_kind: str,
    route: Route,
    injected: Sequence[Fault],
    as_json: bool,
    symbols: Symbols | None = None,
    absent: Iterable[str] = (),
    verbose: bool = False,
) -> int:
    """Print the verdict on a run, and return the exit status. `absent` tells of a lab's hosts."""
    not_seen = [coverage.Unseen("hosts", sentence, None) for sentence in absent]
    not_seen += checker.coverage.unseen(route)
    findings, totals = with_places(checker.findings, checker.cells, symbols), checker.totals
    verdict = Verdict.FAIL if injected else checker.verdict  # A run with a fault never passes.
    if as_json:
        print_json(
            {
                "verdict": verdict,
                "rig": rig_kind,
                "cells": [_cell(view) for view in checker.cells],
                **vars(totals),
                "findings": [finding_json(finding) for finding in findings],
                "undecided": [_uncertainty(each) for each in checker.uncertainties],
                "injected": [_fault(fault) for fault in injected],
                "links": [link.to_dict() for link in checker.links],
                "excuses": [_excuse(excuse) for excuse in checker.excuses],
                "not_seen": [unseen.to_dict() for unseen in not_seen],
            }
        )
    else:
        _print_findings(checker, findings)
        unseen = coverage.in_full(not_seen) if verbose else coverage.in_brief(not_seen)
        _print_facts(checker, recent, rig_kind, injected, unseen)
        _print_verdict(verdict, findings, checker.uncertainties)
    for fault in injected:
        if not any(finding.cell == fault.cell for finding in findings):
            note(f"cellbench: the injected fault {fault} raised no finding on its cell")
    return _EXIT_STATUS[verdict]


def _cell(view: CellView) -> dict[str, object]:
    pose = {"x": view.pose.x, "y": view.pose.y, "turn": view.turn}
    facts = {"hops": view.hops, "present": view.present, "label": view.label}
    return {"id": view.id, **pose, **facts, **vars(view.totals)}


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


def _uncertainty(each: Uncertainty) -> dict[str, object]:
    place = {"cell": each.cell, "port": None if each.port is None else each.port.name}
    return {"cause": each.cause, "message": each.message, "remedy": each.remedy, **place}


def _number(value: float | None) -> float | str | None:
    """JSON has no NaN or infinity, so those are spelled as text."""
    return value if value is None or math.isfinite(value) else str(value)


def _print_facts(
    checker: Checker,
    recent: Recent,
    rig_kind: str,
    injected: Sequence[Fault],
    unseen: Sequence[str],
) -> None:
    out, cells, totals = console(), checker.cells, checker.totals
    facts = table("", "")
    facts.show_header = False
    programs = sorted({view.program.name for view in cells if view.program})
    facts.add_row("cells", f"{len(cells):,} ({rig_kind}){_reach(cells)}")
    if checker.ghosts:
        facts.add_row("untethered", f"{len(checker.ghosts):,}, not checked")
    facts.add_row("program", plain(", ".join(programs) or "none"))
    facts.add_row("updates", str(totals))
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
        "not seen": unseen,
    }.items():
        for number, line in enumerate(lines):
            out.print(plain(f"{'' if number else what:<{indent}}{line}"), soft_wrap=True)


def _print_findings(checker: Checker, findings: Sequence[Finding]) -> None:
    if not findings:
        return
    out, names = console(), fleet.names()
    places = {cell_id: (pose.x, pose.y) for cell_id, pose in checker.anchors.items()}
    places |= {view.id: view.position for view in checker.cells}
    places |= {ghost.id: ghost.position for ghost in checker.ghosts}
    neighbours = {(link.cell, link.port): link.neighbour for link in checker.links}

    def tile(cell_id: str) -> str:
        name = f" ({names[cell_id]})" if cell_id in names else ""
        place = " at {},{}".format(*places[cell_id]) if cell_id in places else ""
        return f"cell {cell_id}{name}{place}"

    for finding in findings[:_FINDINGS_SHOWN]:
        where = tile(finding.cell) if finding.cell else "the swarm"
        if finding.cell and finding.port is not None:
            other = neighbours.get((finding.cell, finding.port))
            where += f", port {finding.port.name}" + (f", facing {tile(other)}" if other else "")
        update = "" if finding.update is None else f", update {finding.update}"
        repeats = f" ({finding.count:,} times)" if finding.count > 1 else ""
        head = Text.assemble((f"{finding.kind}: ", "bold red"), plain(where))
        out.print(head, Text(f"(after {finding.time_s:.2f} s{update})", "dim"), soft_wrap=True)
        out.print(plain(f"    {finding.message}{repeats}"), soft_wrap=True)
    if len(findings) > _FINDINGS_SHOWN:
        out.print(f"… and {len(findings) - _FINDINGS_SHOWN:,} more; --json lists them")
    if checker.findings_left_out:
        out.print(f"{checker.findings_left_out:,} more were past the limit, and only counted")
    out.print()


def _print_verdict(
    verdict: Verdict, findings: Sequence[Finding], uncertainties: Sequence[Uncertainty]
) -> None:
    out = console()
    for each in uncertainties if verdict is Verdict.FAIL else ():
        if each.cause is outcome.Cause.STOPPED:
            out.print(plain(f"There may be more: {each.message}."), soft_wrap=True)
    if findings:
        out.print(f"FAIL: {counted(len(findings), 'finding')}", style="bold red")
    elif verdict is Verdict.FAIL:
        out.print("FAIL: no findings, although a fault was injected", style="bold red")
    elif verdict is Verdict.PASS:
        out.print("PASS: no findings", style="bold green")
    else:
        first, *others = outcome.explain(uncertainties)
        for line in others:
            out.print(plain(f"Also open: {line}"), soft_wrap=True)
        out.print(plain(f"UNDECIDED: {first}"), style="bold yellow", soft_wrap=True)


def _reach(cells: Sequence[CellView]) -> str:
    if not (hops := [view.hops for view in cells if view.hops]):
        return ""
    farthest = counted(max(hops), "hop")
    return f": {len(cells) - len(hops):,} on a cable, {len(hops):,} relayed over up to {farthest}"


def _outcome(recent: Recent, cells: Sequence[CellView]) -> Mapping[str, str]:
    """What the program was about, as it stood at the end. A tile that has gone has no vote."""
    cells = [view for view in cells if view.present]
    if labels := [view.label for view in cells if view.label is not None]:
        best = max(sorted(set(labels)), key=labels.count)
        return {"label": f"{best}, say {labels.count(best)} of {len(labels)} cells"}
    if phases := [view.phase for view in cells if view.phase is not None]:
        if any(view.hops for view in cells):
            there = [view for view in cells if view.phase is not None]
            phases = [float(p[0]) for p in recent.outputs(there, "phase") or ()] or phases
        return {"phase spread": f"{phase_spread(phases):.3f}"}
    return {}
