"""The report that ends `check` and `replay`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from rich.text import Text

from bench import fleet
from bench.analysis.moment import Recent
from bench.check import CellView, Finding, Uncertainty, Verdict
from bench.check.links import quality
from bench.check.verdict import coverage, excuses, outcome
from bench.cli.output import console, note, plain, print_json, print_line, table
from bench.cli.verdict_facts import Judged
from bench.errors import UndecidedError
from bench.files import write_atomically
from bench.fleet import table_map
from bench.reference import phase_spread
from bench.report import to_html, to_junit
from bench.text import counted

_FINDINGS_SHOWN = 50
_EXIT_STATUS = {Verdict.PASS: 0, Verdict.FAIL: 1, Verdict.UNDECIDED: UndecidedError.exit_status}

verbose_option = click.option(
    "--verbose", is_flag=True, help="List all that the run did not exercise."
)


def handover_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command receives `report` and `junit`."""
    file = click.Path(path_type=Path)
    report = click.option("--report", type=file, help="Write the verdict as one HTML file.")
    junit = click.option("--junit", type=file, help="Write the verdict as JUnit XML.")
    return report(junit(command))


@dataclass(frozen=True)
class Wanted:
    """The forms in which the verdict is to be given."""

    as_json: bool
    verbose: bool
    report: Path | None
    junit: Path | None
    overwrite: bool


def give(run: Judged, recent: Recent, wanted: Wanted) -> int:
    """Print the verdict and write its files; if either fails, the other is still done. Returns the
    exit status."""
    facts = run.to_dict() if wanted.as_json or wanted.report or wanted.junit else {}
    try:
        if wanted.as_json:
            print_json(facts)
        else:
            _print_findings(run)
            _print_facts(run, recent, wanted.verbose)
            _print_verdict(run.verdict, run.findings, run.checker.uncertainties)
    finally:
        for path, form in ((wanted.junit, to_junit), (wanted.report, to_html)):
            if path:
                write_atomically(path, form(facts), overwrite=wanted.overwrite)
    for fault in run.injected:
        if not any(finding.cell == fault.cell for finding in run.findings):
            note(f"cellbench: the injected fault {fault} raised no finding on its cell")
    return _EXIT_STATUS[run.verdict]


def _print_facts(run: Judged, recent: Recent, verbose: bool) -> None:
    checker = run.checker
    out, cells, totals = console(), checker.cells, checker.totals
    facts = table("", "")
    programs = sorted({view.program.name for view in cells if view.program})
    facts.add_row("cells", f"{len(cells):,} ({run.rig_kind}){_reach(cells)}")
    if checker.ghosts:
        facts.add_row("untethered", f"{len(checker.ghosts):,}, not checked")
    facts.add_row("program", plain(", ".join(programs) or "none"))
    facts.add_row("updates", str(totals))
    tolerance = checker.settings.tolerance
    facts.add_row("compared", f"within {tolerance:g}" if tolerance else "bit for bit")
    for what, text in _outcome(recent, cells).items():
        facts.add_row(what, plain(text))
    for fault in run.injected:
        facts.add_row("injected", str(fault))
    out.print(facts)
    # Outside the table, which would break a command over two lines.
    indent = max(len(str(what)) for what in facts.columns[0].cells) + 2
    for what, lines in {
        "links": quality.in_brief(checker.links),
        "excused": excuses.in_brief(checker.excuses),
        "not seen": (coverage.in_full if verbose else coverage.in_brief)(run.not_seen),
        "retired": list(fleet.retired(run.on_table).values()),
    }.items():
        for number, line in enumerate(lines):
            print_line(f"{'' if number else what:<{indent}}{line}")


def _print_findings(run: Judged) -> None:
    checker, findings = run.checker, run.findings
    if not findings:
        return
    out, names = console(), run.names
    places = {view.id: view.position for view in checker.cells}
    places |= {spot.cell: spot.position for spot in run.spots if spot.cell}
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
        print_line(f"    {finding.message}{repeats}")
    if len(findings) > _FINDINGS_SHOWN:
        out.print(f"… and {len(findings) - _FINDINGS_SHOWN:,} more; --json lists them")
    if checker.findings_left_out:
        out.print(f"{checker.findings_left_out:,} more were past the limit, and only counted")
    out.print()
    for line in table_map.draw(run.spots, names):
        text = plain(line)
        text.highlight_regex(r"XX|\[[^]]{1,4}]|\([^)]{1,4}\)", "bold red")
        out.print(text, soft_wrap=True)
    out.print()


def _print_verdict(
    verdict: Verdict, findings: Sequence[Finding], uncertainties: Sequence[Uncertainty]
) -> None:
    out = console()
    for each in uncertainties if verdict is Verdict.FAIL else ():
        if each.cause is outcome.Cause.STOPPED:
            print_line(f"There may be more: {each.message}.")
    if findings:
        out.print(f"FAIL: {counted(len(findings), 'finding')}", style="bold red")
    elif verdict is Verdict.FAIL:
        out.print("FAIL: no findings, although a fault was injected", style="bold red")
    elif verdict is Verdict.PASS:
        out.print("PASS: no findings", style="bold green")
    else:
        first, *others = outcome.explain(uncertainties)
        for line in others:
            print_line(f"Also open: {line}")
        print_line(f"UNDECIDED: {first}", "bold yellow")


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
