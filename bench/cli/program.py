"""`cellbench program`: list the shipped programs, show one, or import a model."""

import math
from dataclasses import asdict
from pathlib import Path

import click

from bench.cli import output
from bench.errors import InputError
from bench.files import check_outputs, write_atomically
from bench.program import Program, list_program, shipped_names


@click.group("program", invoke_without_command=True)
@click.pass_context
def command(ctx: click.Context) -> None:
    """List the shipped programs, show one, or import a model."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(list_shipped)


@command.command("list")
@output.json_option
def list_shipped(as_json: bool) -> None:
    """List the shipped programs."""
    programs = [Program.load(name) for name in shipped_names()]
    if as_json:
        output.print_json({"programs": [_summary(program) for program in programs]})
        return
    headings = "Name", "ID", "Channels", "Period", "Fastest", "Bytes", "Shows"
    table = output.table(*headings, right=range(2, 6))
    for program in programs:
        classes = len(program.labels)
        table.add_row(
            output.plain(program.name),
            f"{program.id:08x}",
            str(program.state_size),
            f"{program.period_ms} ms",
            f"{program.fastest_period_ms} ms",
            f"{len(program.data):,}",
            output.plain(f"{classes} classes" if classes else ", ".join(program.outputs)),
        )
    output.console().print(table)


@command.command()
@click.argument("name", metavar="PROGRAM")
@output.json_option
def show(name: str, as_json: bool) -> None:
    """Validate PROGRAM, a shipped name or a .nca file, and list its operations."""
    program = Program.load(name)
    listing = list_program(program)
    if as_json:
        details = {
            # JSON has no NaN or infinity.
            "initial": [x if math.isfinite(x) else None for x in program.initial.tolist()],
            "operations": [asdict(line) for line in listing.lines],
            "warnings": listing.warnings,
        }
        output.print_json(_summary(program) | details)
        return
    facts = output.table("", "")
    for heading, value in listing.facts:
        facts.add_row(output.plain(heading, "bold"), value)
    operations = output.table("#", "Operation", "Result", "From", "Work", right=[0, 4])
    for line in listing.lines:
        name_cell = output.plain(line.operation, "cyan")
        operations.add_row(str(line.index), name_cell, line.result, line.sources, f"{line.work:,}")
    output.console().print(facts, "", operations if listing.lines else "No operations.")
    for warning in listing.warnings:
        output.note(f"warning: {warning}")


@command.command("import")
@click.argument("model", metavar="MODEL.onnx", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    "path",
    metavar="FILE",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The .nca file to write.",
)
@click.option(
    "--initial",
    metavar="X,Y,...",
    help="The first state, one number for each channel.  [default: 1,0,0,...]",
)
@click.option("--period-ms", default=50, show_default=True, help="The time between updates.")
@click.option("--name", help="The program's name.  [default: the model file's]")
@click.option(
    "--synchronous",
    is_flag=True,
    help="Keep cells on free clocks in step. Diagonal neighbours need it.",
)
@click.option(
    "--zero-edges",
    is_flag=True,
    help="Read zeros beyond the table's edges, where the model wraps round or mirrors.",
)
@click.option("--labels", metavar="A,B,...", help="A classifier's labels, one for each score.")
@click.option(
    "--seed-state",
    metavar="X,Y,...",
    help="The state of the one cell that a pattern grows from. The others then start at 0.",
)
@click.option(
    "--upright/--any-turn",
    default=None,
    help="Whether it needs all tiles to lie the same way.  [default: if turning them matters]",
)
@output.overwrite_option
@output.json_option
def import_onnx(
    model: Path,
    path: Path,
    initial: str | None,
    period_ms: int,
    name: str | None,
    synchronous: bool,
    zero_edges: bool,
    labels: str | None,
    seed_state: str | None,
    upright: bool | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Make a program from one step of an ONNX model, and check it against ONNX's evaluator."""
    from bench.onnx import import_model

    check_outputs(path, overwrite=overwrite, inputs=[model])
    imported = import_model(
        model,
        _numbers(initial, "--initial"),
        period_ms,
        name=name,
        synchronous=synchronous,
        zero_edges=zero_edges,
        labels=[] if labels is None else [label.strip() for label in labels.split(",")],
        seed_state=_numbers(seed_state, "--seed-state"),
        upright=upright,
    )
    program = imported.program
    write_atomically(path, program.data, overwrite=overwrite)
    if as_json:
        output.print_json(_summary(program) | {"largest_difference": imported.difference})
    else:
        click.echo(imported)
        output.print_line(
            f"Wrote {path}: {program.state_size} channels, {len(program.data):,} bytes."
        )
    for warning in list_program(program).warnings:
        output.note(f"warning: {warning}")


def _numbers(text: str | None, option: str) -> list[float] | None:
    try:
        return None if text is None else [float(x) for x in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers between commas, not {text!r}") from None


def _summary(program: Program) -> dict[str, object]:
    return {
        "name": program.name,
        "id": f"{program.id:08x}",
        "size_bytes": len(program.data),
        "state_size": program.state_size,
        "period_ms": program.period_ms,
        "fastest_period_ms": program.fastest_period_ms,
        "work": program.work,
        "version": program.version,
        "needs": program.needs,
        "labels": program.labels,
        "updates_per_generation": program.generations and program.generations.updates,
        "upright": program.upright,
        "outputs": {name: value.length for name, value in program.outputs.items()},
    }
