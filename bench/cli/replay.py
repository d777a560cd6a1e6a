"""`cellbench replay`: check a recording again, and export its updates."""

from contextlib import ExitStack, closing
from pathlib import Path

import click

from bench.cli import verdict
from bench.cli.output import json_option, note, overwrite_option
from bench.errors import InputError
from bench.files import refuse_existing, replacing
from bench.record import replay
from bench.record.export import Export

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("file", type=_FILE)
@click.option("--npz", type=_FILE, help="Export every update as numpy arrays.")
@click.option("--csv", type=_FILE, help="Export every update as a row.")
@click.option("--salvage", is_flag=True, help="Replay a damaged recording up to the damage.")
@overwrite_option
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    file: Path,
    npz: Path | None,
    csv: Path | None,
    salvage: bool,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Check a recording again, or export it.

    To watch it, use `cellbench monitor --replay FILE`.
    """
    targets = [path for path in (npz, csv) if path]
    if len({path.resolve() for path in (file, *targets)}) <= len(targets):
        raise InputError("the recording and each export must be different files")
    for target in targets:
        refuse_existing(target, overwrite)

    with ExitStack() as stack:
        export = stack.enter_context(closing(Export())) if targets else None
        run = replay(file, salvage=salvage, on_reports=export.add if export else None)
        if export and npz:
            with replacing(npz) as out:
                export.write_npz(out)
        if export and csv:
            with replacing(csv) as out:
                export.write_csv(out)
    if caveat := run.recording.caveat:
        note(f"{file}: the recording is {caveat}")
    ctx.exit(verdict.report(run.checker, run.rig_kind, run.injected, as_json))
