"""`cellbench replay`: check a recording again, and export it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import IO

import click

from bench import arguments
from bench.analysis.moment import Recent
from bench.cli import verdict
from bench.cli.elf import elf_option
from bench.cli.memory import collecting_often
from bench.cli.output import json_option, note, overwrite_option, refuse_idle_overwrite
from bench.cli.verdict_facts import Judged
from bench.devices.usb import chip_id_of
from bench.errors import InputError
from bench.files import check_outputs, replacing
from bench.record import Replayed, replay
from bench.route import ANY_LAYOUT, Route
from bench.symbols import Symbols

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("file", type=_FILE)
@click.option("--npz", type=_FILE, help="Export every update as numpy arrays.")
@click.option("--csv", type=_FILE, help="Export every update as a row.")
@click.option("--gif", type=_FILE, help="Draw the swarm as an animation.")
@click.option("--viewer", type=_FILE, help="Write an MCAP file for Foxglove or Lichtblick.")
@click.option("--test", type=_FILE, help="Write the first wrong update as a pytest file.")
@click.option("--from", "start_s", type=float, metavar="SECONDS", help="Export from this time on.")
@click.option("--to", "end_s", type=float, metavar="SECONDS", help="Export up to this time.")
@click.option("--speed", type=float, metavar="FACTOR", help="How fast the GIF plays.  [default: 1]")
@click.option("--salvage", is_flag=True, help="Replay a damaged recording up to the damage.")
@verdict.handover_options
@verdict.verbose_option
@elf_option
@overwrite_option
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    file: Path,
    start_s: float | None,
    end_s: float | None,
    speed: float | None,
    salvage: bool,
    report: Path | None,
    junit: Path | None,
    verbose: bool,
    symbols: Symbols | None,
    overwrite: bool,
    as_json: bool,
    **paths: Path | None,
) -> None:
    """Check a recording again, or export it.

    The verdict is always on the whole run. To watch it, use `cellbench monitor --replay FILE`.
    """
    targets = {kind: path for kind, path in paths.items() if path}
    refuse_idle_overwrite(overwrite, targets or report or junit, "an export, such as --csv")
    check_outputs(*targets.values(), report, junit, overwrite=overwrite, inputs=[file])
    if speed is not None and "gif" not in targets:
        raise InputError("--speed is the GIF's, so it needs --gif")
    speed = arguments.real(1 if speed is None else speed, "--speed", 0.001, 100_000)
    if (start_s, end_s) != (None, None) and targets.keys() <= {"test"}:
        raise InputError(
            "--from and --to choose what to export: add --npz, --csv, --gif or --viewer"
        )
    if targets:
        run, recent = _export(file, salvage, targets, (start_s, end_s), speed, overwrite)
    else:
        run = replay(file, salvage=salvage, listener=(recent := Recent()).hear)
    if caveat := run.recording.caveat:
        note(f"{file}: the recording is {caveat}")
    judged = Judged(run.checker, run.rig_kind, _route(run), run.injected, symbols)
    wanted = verdict.Wanted(as_json, verbose, report, junit, overwrite)
    ctx.exit(verdict.give(judged, recent, wanted))


def _route(run: Replayed) -> Route:
    """The recorded one. Only `check` records it, so for the others, what the recording shows."""
    if route := run.recording.route:
        return route
    if run.rig_kind == "emulated":
        return Route(ANY_LAYOUT)
    if run.rig_kind == "lab":
        return Route(lab="URL")
    cabled = [view.address for view in run.checker.cells if not view.gateway]
    return Route(ports=() if any(map(chip_id_of, cabled)) else tuple(cabled))


def _export(
    file: Path,
    salvage: bool,
    targets: Mapping[str, Path],
    bounds_s: tuple[float | None, float | None],
    speed: float,
    overwrite: bool,
) -> tuple[Replayed, Recent]:
    """Nothing is written until every export has agreed to what it is asked for."""
    from bench.analysis import export
    from bench.analysis.animation import Animation
    from bench.analysis.link_log import LinkLog
    from bench.analysis.regression import WrongUpdate
    from bench.analysis.run import Run
    from bench.analysis.viewer import ViewerFile

    with ExitStack() as stack:
        links = stack.enter_context(closing(LinkLog())) if "viewer" in targets else None
        run = Run(file, salvage=salvage, on_tick=links.observe if links else None)
        stack.callback(run.close)
        span = run.span(*bounds_s, ("--from", "--to"))
        writers: dict[str, Callable[[IO[bytes]], None]] = {
            "npz": partial(export.write_npz, run=run, span=span),
            "csv": partial(export.write_csv, run=run, span=span),
        }
        if "gif" in targets:
            writers["gif"] = Animation(run, span, speed).write
        if "test" in targets:
            wrong = WrongUpdate.first_of(run)
            writers["test"] = wrong.write
            if wrong.damaged:
                note(
                    f"cellbench: the program in cell {wrong.finding.cell} was damaged in memory. "
                    "The test loads a sound one, so it passes unless the firmware is at fault too"
                )
        if links:
            links.sample(run.checker)
            writers["viewer"] = ViewerFile(run, span, links).write
        stack.enter_context(collecting_often())
        for kind, path in targets.items():
            with replacing(path, overwrite=overwrite) as out:
                writers[kind](out)
    return run.replayed, run.recent
