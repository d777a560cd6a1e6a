"""`cellbench check`: run a swarm for a while and judge every update."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource
from rich.progress import BarColumn, TextColumn, TimeRemainingColumn

from bench import fleet
from bench.analysis.moment import Recent
from bench.check import Settings
from bench.cli import verdict
from bench.cli.cells import CellSource, cell_options, history_option
from bench.cli.elf import elf_option
from bench.cli.output import json_option, note, overwrite_option, refuse_idle_overwrite
from bench.cli.progress import progress_bar
from bench.cli.verdict_facts import Judged
from bench.errors import BenchError, InputError, UndecidedError
from bench.files import Draft, check_outputs
from bench.fleet import hands_on, runs, table_map
from bench.fleet.meter import Meter
from bench.layout import Layout
from bench.program import Program
from bench.protocol import Fault, FaultKind
from bench.protocol.faults import SPELLING
from bench.rigs.base import Rig
from bench.swarm import Swarm
from bench.swarm.connect import missing_hosts
from bench.swarm.faults import require_control
from bench.swarm.hubs import crowded_hubs
from bench.swarm.members import FINDING_S
from bench.symbols import Symbols
from bench.text import counted

_FIRST_FAULT_S = 1.0
_REPEATED = (
    *("seconds", "program", "expect", "moving", "faults", "tap", "tolerance", "min_checked"),
    *("max_link_errors", "required_hosts", "plant"),
)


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
@click.option("--keep", is_flag=True, help="Leave --program running, not what ran before.")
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
@verdict.handover_options
@click.option("--show", is_flag=True, help="Light the tiles and edges that have findings.")
@history_option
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
    keep: bool,
    expect: str | None,
    moving: bool,
    faults: tuple[str, ...],
    tap: bool,
    tolerance: float,
    min_checked: float,
    max_link_errors: float,
    record: Path | None,
    report: Path | None,
    junit: Path | None,
    show: bool,
    history: bool | None,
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
    settings = source.demand(settings)
    planned = [_plan(text, seconds, source, program) for text in faults]
    loaded = None if program is None else Program.load(program)
    if not (program or faults):
        source.refuse_idle_seed(also_with=", --program or --fault")
    if keep and not program:
        raise InputError("--keep goes with --program, which it leaves running")
    refuse_idle_overwrite(overwrite, record or report or junit, "--record, --report or --junit")
    inputs = (program, expect, source.emulate, source.table.path if source.table else None)
    check_outputs(record, report, junit, overwrite=overwrite, inputs=inputs)

    # The leases outlast the swarm, so that nobody comes between the check and what follows it.
    with ExitStack() as afterwards, ExitStack() as stack:
        draft = record and stack.enter_context(Draft(record, overwrite=overwrite))
        rig = source.open_rig(loaded, faults=[fault for fault in planned if fault.before])
        afterwards.callback(rig.close)
        for fault in getattr(rig, "faults_before", ()):
            note(f"injected, without the checker's knowledge: {fault}")
        swarm = Swarm(
            rig, settings=settings, seed=source.seed, relay=source.relays, closes_rig=False
        )
        afterwards.callback(_attend, rig, swarm, put_back=not keep, show=show)
        options = tuple(_options(ctx, source))
        swarm.route = route = replace(source.route, began=runs.now(), options=options)
        swarm.listen((recent := Recent()).hear)
        meter = Meter(swarm, "check", source.history(history))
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
        try:
            with suppress(UndecidedError), stack.pop_all():  # The verdict says so.
                _watch(swarm, _long_enough(seconds, aimed), aimed)
        finally:  # Whatever has ended the run, what it found is not lost.
            run = Judged(swarm.checker, swarm.kind, route, swarm.injected, symbols, absent)
            afterwards.callback(_remember, meter, run)
            wanted = verdict.Wanted(as_json, verbose, report, junit, overwrite)
            status = verdict.give(run, recent, wanted)
    ctx.exit(status)


def _options(ctx: click.Context, source: CellSource) -> Iterator[str]:
    """Those that were given, and that a repetition of the run needs besides its route."""
    if source.table and source.emulate is None:  # Without it, a missing tile would not be missed.
        path = source.table.path
        yield from ("--table", path.name if path.parent == Path.cwd() else str(path))
    for option in ctx.command.params:
        name = option.name or ""
        is_needed = name in _REPEATED or (name == "seed" and source.emulate is None)
        is_needed |= name == "no_table" and source.emulate is None
        if is_needed and ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            given = ctx.params[name]
            for value in given if option.multiple else [given]:
                yield option.opts[0]
                if value is not True:
                    yield str(value).removesuffix(".0" if isinstance(value, float) else "")


def _remember(meter: Meter, run: Judged) -> None:
    if trouble := meter.keep(run.verdict):
        note(f"cellbench: {trouble}")


def _attend(rig: Rig, checked: Swarm, *, put_back: bool, show: bool) -> None:
    """Give the cells their programs back, and light the culprits. Neither changes the verdict."""
    replaced = checked.replaced if put_back else {}
    spots = table_map.spots_of(checked.checker, checked.findings) if show else []
    lights = table_map.to_light(spots)
    if show and checked.findings and not lights:
        note("--show lights nothing, since no finding is about a tile that can be reached")
    if not (replaced or lights):
        return
    cables = [view.address for view in checked.answering if not view.gateway]
    try:
        with Swarm(rig, relay=bool(checked.relay), judged=False, closes_rig=False) as swarm:
            swarm.attach(cables if checked.views else swarm.addresses())
            if left := hands_on.put_back(swarm, replaced):
                note(f"cellbench: out of reach, and so left as they are: {', '.join(left)}")
            if lights:
                lit = counted(len(hands_on.light(swarm, lights)), "tile")
                note(f"Lit {lit} for {hands_on.LIGHT_S} s. {hands_on.SIGNS}")
    except BenchError as error:
        advice = "; `cellbench fleet restart` brings back the stored programs"
        note(f"cellbench: after the check: {error}{advice if replaced else ''}")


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
    columns = ("checking", BarColumn(), TextColumn("{task.description}"), TimeRemainingColumn())
    with progress_bar(*columns) as bar:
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
