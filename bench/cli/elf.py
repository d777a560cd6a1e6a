"""The `--elf` option, by which a report names the function and the line of a crash."""

import click

from bench.files import read_bounded
from bench.symbols import Symbols

_MAX_BYTES = 64 * 2**20


def _load(_context: click.Context, _option: click.Parameter, path: str | None) -> Symbols | None:
    return None if path is None else Symbols(read_bounded(path, _MAX_BYTES, "ELF file"), path)


elf_option = click.option(
    "--elf",
    "symbols",
    metavar="FILE",
    callback=_load,
    help="The firmware's cell.elf, to name the function and the line of a crash.",
)
