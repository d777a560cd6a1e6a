"""`cellbench check`: run a swarm for a while and judge every update."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import click
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from bench import fleet
from bench.analysis.moment import Recent
from bench.check import Settings
from bench.cli import verdict
from bench.cli.cells import CellSource, cell_options
from bench.cli.elf import elf_option
from bench.cli.output import console, json_option, note, overwrite_option, refuse_idle_overwrite
from bench.errors import InputError, UndecidedError
from bench.files import Draft, check_outputs
from bench.layout import Layout
from bench.program import Program
from bench.protocol import Fault, FaultKind
from bench.protocol.faults import SPELLING
from bench.swarm import Swarm
from bench.swarm.connect import missing_hosts
from bench.swarm.faults import require_control
from bench.swarm.hubs import crowded_hubs
from bench.swarm.members import FINDING_S
from bench.symbols import Symbols
from bench.text import counted

_FIRST_FAULT_S = 1.0


@click.command()
@cell_options
@click.option(
    "--seconds", type=float, default=10.0, show_default=True, help="How long, in the cells' time."
)
@click.option("--program", metavar="P", help="Load this shipped program or .nca file into RAM.")
@click.option(
    "--plant",
    metavar="CELL",
    help="Give this cell the program's seed state.  [default, with --program: the middle one]",
)
@click.option("--expect", metavar="LAYOUT", help="Require this wiring, in any rotation.")
@click.option("--moving", is_flag=True, help="Hands may move the tiles during the run.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar=SPELLING,
    help=f"Inject a fault: {', '.join(FaultKind)}. Try noise=0.01. Repeatable.",
)
@click.option("--tap", is_flag=True, help="Also stream and check the raw words of every link.")
@click.option(
    "--tolerance", type=float, default=0.0, help="Allow this absolute error.  [default: none]"
)
@click.option(
    "--min-checked",
    type=float,
    default=Settings.min_checked,
    show_default=True,
    metavar="SHARE",
    help="The run is undecided if less of any cell's updates was checked.",
)
@click.option(
    "--max-link-errors",
    type=float,
    default=Settings.max_link_errors,
    show_default=True,
    metavar="SHARE",
    help="Fail a link if a larger share of its frames is damaged or lost.",
)
@click.option("--record", type=click.Path(path_type=Path), help="Record the run for `replay`.")
@verdict.verbose_option
@elf_option
@overwrite_option
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    source: CellSource,
    seconds: float,
    program: str | None,
    plant: str | None,
    expect: str | None,
    moving: bool,
    faults: tuple[str, ...],
    tap: bool,
    tolerance: float,
    min_checked: float,
    max_link_errors: float,
    record: Path | None,
    verbose: bool,
    symbols: Symbols | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Check every update of a swarm against the reference.

    Without --program, real cells go on with what they run, and emulated ones run firefly.
    """
    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}")
    settings = Settings(
        tolerance=tolerance,
        min_checked=min_checked,
        max_link_errors=max_link_errors,
        expect=None if expect is None else Layout.parse(expect),
        moving=moving,
    )
    planned = [_plan(text, seconds, source, program) for text in faults]
    loaded = None if program is None else Program.load(program)
    if not (program or faults):
        source.refuse_idle_seed(also_with=", --program or --fault")
    refuse_idle_overwrite(overwrite, record, "--record")
    check_outputs(record, overwrite=overwrite, inputs=(program, expect, source.emulate))

    with ExitStack() as stack:
        draft = record and stack.enter_context(Draft(record, overwrite=overwrite))
        rig = source.open_rig(loaded, faults=[fault for fault in planned if fault.before])
        for fault in getattr(rig, "faults_before", ()):
            note(f"injected, without the checker's knowledge: {fault}")
        swarm = Swarm(rig, settings=settings, seed=source.seed, relay=source.relays)
        swarm.route = source.route
        swarm.listen((recent := Recent()).hear)
        stack.enter_context(swarm.start(draft, program=loaded))
        absent = list(missing_hosts(rig).values())
        aimed = [swarm.aim(fault) for fault in planned if not fault.before]
        if loaded:
            swarm.set_seed(source.seed)
        if plant is not None:
            swarm.plant(swarm.cell(fleet.resolve(plant)))
        elif loaded and loaded.seed_state is not None:
            swarm.plant()
        if tap:
            swarm.tap()
        for warning in crowded_hubs(swarm.views, tap) if swarm.kind == "serial" else ():
            note(f"cellbench: {warning}")
        swarm.resume()
        if draft:
            draft.publish()  # Only a run that has really started replaces an earlier one.
        run = (swarm.checker, recent, swarm.kind, source.route)
        try:
            with suppress(UndecidedError), stack.pop_all():  # The verdict says so.
                _watch(swarm, _long_enough(seconds, aimed), aimed)
        finally:  # Whatever has ended the run, what it found is not lost.
            status = verdict.report(*run, swarm.injected, as_json, symbols, absent, verbose)
    ctx.exit(status)


def _plan(text: str, seconds: float, source: CellSource, program: str | None) -> Fault:
    fault = Fault.parse(text)
    if source.emulate is None:
        require_control(fault)
    if fault.before and fault.kind is FaultKind.UPSET and program:
        raise InputError(f"fault {text!r}: loading --program would end it before the run")
    if fault.before:
        return fault
    at_s = min(_FIRST_FAULT_S, seconds / 4) if fault.at_s is None else fault.at_s
    if at_s >= seconds:
        raise InputError(f"fault {text!r} comes after the run's {seconds:g} s are over")
    return replace(fault, at_s=at_s, cell=fault.cell and fleet.resolve(fault.cell))


def _long_enough(seconds: float, faults: Sequence[Fault]) -> float:
    """The run's length, with time for the last fault to be found."""
    needed_s = max(((fault.at_s or 0.0) + FINDING_S for fault in faults), default=0.0)
    if needed_s > seconds:
        note(f"running for {needed_s:g} s, since a fault can take {FINDING_S:g} s to find")
    return max(seconds, needed_s)


def _watch(swarm: Swarm, seconds: float, faults: Sequence[Fault]) -> None:
    errors = console(stderr=True)
    columns = ("checking", BarColumn(), TextColumn("{task.description}"), TimeRemainingColumn())
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("", total=seconds)

        def show(elapsed_s: float) -> None:
            if not bar.disable:
                found = counted(len(swarm.findings), "finding")
                counts = f"{swarm.totals.checked:,} checked, {found}"
                bar.update(task, completed=elapsed_s, description=counts)

        start_s = swarm.now
        for fault in sorted(faults, key=lambda fault: fault.at_s or 0.0):
            _wait_until(swarm, start_s, fault.at_s or 0.0, show)
            try:
                swarm.inject(fault)
            except InputError as error:  # An earlier fault has taken its target away.
                note(f"not injected: {error}")
        _wait_until(swarm, start_s, seconds, show)


def _wait_until(swarm: Swarm, start_s: float, end_s: float, show: Callable[[float], None]) -> None:
    for _ in swarm.waiting(max(0.0, start_s + end_s - swarm.now)):
        show(swarm.now - start_s)
        for notice in swarm.take_notices():
            note(notice)
