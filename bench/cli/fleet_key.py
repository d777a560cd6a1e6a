"""`cellbench fleet key`: carries the owner's secret to a second computer."""

import click

from bench.cli.output import note, overwrite_option
from bench.errors import InputError
from bench.files import check_outputs


@click.group("key")
def command() -> None:
    """Carry the owner's key to another computer.

    A cell without a cable stores programs and firmware only for its owner. The first
    `cellbench flash` makes the key, and each cell that is flashed by cable then belongs to it.
    """


@command.command("export")
@click.argument("file")
@overwrite_option
def export(file: str, overwrite: bool) -> None:
    """Write this computer's key to FILE, which only you can read."""
    from bench import secret

    owner = secret.find()
    if owner is None:
        raise InputError("this computer has no key yet; the first `cellbench flash` makes it")
    check_outputs(file, overwrite=overwrite, inputs=[secret.own_path()])
    secret.write(file, owner, overwrite=overwrite)
    note(f"wrote {file}; whoever has this file can rewrite your cells, so keep it private")


@command.command("import")
@click.argument("file")
@click.option("--overwrite", is_flag=True, help="Replace another key, and keep a copy of that.")
def import_(file: str, overwrite: bool) -> None:
    """Make the key in FILE this computer's."""
    from bench import secret

    kept = secret.adopt(secret.read(file), overwrite=overwrite)
    note(f"this computer now has the key in {file}")
    if kept:
        note(f"the key that it had before is in {kept}")
