"""`cellbench bringup`: a guided check of one new board."""

import sys
from collections.abc import Mapping
from pathlib import Path

import click

from bench import fleet
from bench.bringup import PARTS, STEPS, Outcome, Result, Subject, bring_up
from bench.bringup.absence import explain_absence
from bench.bringup.report import NAME_WIDTH, Report, explanation
from bench.bringup.results import failed
from bench.cli.cells import CellSource, history_option, typed_cell_options
from bench.cli.elf import elf_option
from bench.cli.output import (
    console,
    json_option,
    note,
    overwrite_option,
    plain,
    print_json,
    print_line,
    refuse_idle_overwrite,
    table,
)
from bench.devices import usb
from bench.errors import CellError, InputError, NoCellsError
from bench.files import check_outputs, free_name, write_atomically, write_new
from bench.fleet.meter import Meter
from bench.swarm import Cell, Swarm
from bench.symbols import Symbols

_STYLES = {Outcome.PASS: "green", Outcome.NOTE: "yellow", Outcome.FAIL: "red", Outcome.SKIP: "dim"}
_LEASE_WAIT_S = 5.0


class _Terminal:
    """Asks on standard error, so that the report on standard output stays clean."""

    def do(self, instruction: str) -> bool:
        click.echo(f"\n{instruction}", err=True)
        return self._ask("Press Enter when that is done, or s to skip", ["", "s"]) == ""

    def choose(self, question: str, answers: Mapping[str, str]) -> str | None:
        choices = {**answers, "s": "skip this"}
        listed = "".join(f"\n  {key}  {text}" for key, text in choices.items())
        click.echo(f"\n{question}{listed}", err=True)
        answer = self._ask("Your answer", list(choices))
        return None if answer == "s" else answer

    def _ask(self, prompt: str, keys: list[str]) -> str:
        while True:
            answer: str = click.prompt(prompt, default="", show_default=False, err=True)
            if (key := answer.strip().lower()[:1]) in keys:
                return key


@click.command()
@click.argument("cell", required=False)
@typed_cell_options
@click.option(
    "--questions/--no-questions",
    default=None,
    help="Whether to ask for what needs eyes or hands.  [default: in a terminal]",
)
@click.option(
    "--skip",
    multiple=True,
    type=click.Choice(STEPS, case_sensitive=False),
    metavar="STEP",
    help=f"Leave a step out: {', '.join(STEPS)}. Repeatable.",
)
@click.option(
    "--require",
    multiple=True,
    type=click.Choice(list(PARTS), case_sensitive=False),
    metavar="PART",
    help=f"Fail, and do not skip, if this seems absent: {', '.join(PARTS)}. Repeatable.",
)
@elf_option
@click.option(
    "--report",
    "path",
    type=click.Path(path_type=Path),
    help="Write the report here.  [default: bringup-DATE-TIME.txt]",
)
@history_option
@overwrite_option
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    cell: str | None,
    source: CellSource,
    questions: bool | None,
    skip: tuple[str, ...],
    require: tuple[str, ...],
    symbols: Symbols | None,
    path: Path | None,
    history: bool | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Check one new board step by step, and explain what fails.

    CELL is a name or the end of an ID, and is needed only among several. The cell keeps its
    stored program.
    """
    if source.relays:
        raise InputError("bringup needs the board's own cable, so it takes no --relay or --cables")
    source = source.on_table(relay=False)
    if both := set(skip) & set(require):
        raise InputError(f"{', '.join(sorted(both))}: cannot both skip and require it")
    source.refuse_idle_seed()
    refuse_idle_overwrite(overwrite, path, "--report")
    report = Report()
    target = path or Path(f"bringup-{report.began.astimezone():%Y%m%d-%H%M%S}.txt")
    check_outputs(path or free_name(target), overwrite=overwrite or path is None)
    if questions is None:
        questions = sys.stdin.isatty() and source.emulate is None

    def on_result(name: str, result: Result) -> None:
        report.results.append((name, result))
        if not as_json:
            _show(name, result)

    try:
        with Swarm(source.open_rig(allow_empty=True), seed=source.seed, judged=False) as swarm:
            report.rig, meter = swarm.kind, Meter(swarm, "bringup", source.history(history))
            found = _attach(swarm, cell)
            if isinstance(found, Result):
                on_result("usb", found)
            else:
                subject = Subject(swarm, found, _Terminal() if questions else None)
                report.cell = found.id
                try:
                    bring_up(subject, on_result, skip=skip, require=require, symbols=symbols)
                    report.finished = True
                finally:
                    report.board = subject.board.text
                    if trouble := meter.keep_tile(found.id, report.verdict, report.failures):
                        note(f"cellbench: {trouble}")
    finally:
        if report.cell or report.results:
            _conclude(report, target, chosen=path is None, overwrite=overwrite, as_json=as_json)
    ctx.exit(NoCellsError.exit_status if report.cell is None else int(report.failed))


def _conclude(
    report: Report, target: Path, *, chosen: bool, overwrite: bool, as_json: bool
) -> None:
    """Save the report and print its end. If either fails, the other is still done."""
    text = report.as_text().encode()
    # A run that found no board has not started, and so replaces no earlier report.
    beside = chosen or (report.cell is None and target.is_file())
    try:
        if beside:
            target = write_new(target, text)
        else:
            write_atomically(target, text, overwrite=overwrite)
    finally:
        if as_json:
            print_json(report.as_json())
        else:
            style = "bold red" if report.failed else "bold green" if report.finished else "bold"
            print_line(report.summary, style)
    whole = report.finished or report.cell is None
    note(f"The report is in {target}." if whole else f"What was checked so far is in {target}.")


def _attach(swarm: Swarm, name: str | None) -> Cell | Result:
    """The cell, or why there is none. Others are leased only if their IDs must be asked for."""
    addresses = swarm.addresses()
    if not addresses:
        if swarm.kind == "lab":
            raise NoCellsError("the lab has no cells: check that its agents are running")
        return explain_absence(usb.scan().devices)
    if name is None and len(addresses) > 1:
        listed = ", ".join(addresses[:8]) + (", …" if len(addresses) > 8 else "")
        raise InputError(f"bringup checks one cell; name one, or give one --port: {listed}")
    wanted = "" if name is None else fleet.resolve(name)
    likely = [address for address in addresses if usb.chip_id_of(address)]
    likely = [address for address in likely if address.endswith(wanted.upper())]
    try:
        cells = swarm.attach(likely or addresses, _LEASE_WAIT_S)
    except (CellError, NoCellsError) as error:
        return failed(str(error), "it is not a cell's port, or is in use: see `cellbench doctor`")
    cell = swarm.cell(wanted) if wanted else cells[0]
    swarm.detach([other.address for other in cells if other is not cell])
    return cell


def _show(name: str, result: Result) -> None:
    row = table("", "", "", whole=[0])
    row.columns[1].width = NAME_WIDTH
    row.add_row(
        plain(result.outcome.upper(), _STYLES[result.outcome]), name, plain(result.measured)
    )
    for line in explanation(result):
        row.add_row("", "", plain(line))
    console().print(row)
