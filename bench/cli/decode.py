"""`cellbench decode`: read link frames from a logic analyser's capture."""

from pathlib import Path

import click
from rich.progress import BarColumn, TaskProgressColumn, TimeRemainingColumn

from bench.capture import check_states, decode
from bench.capture.decoding import opened
from bench.capture.raw import read_raw
from bench.capture.signals import parse_rate
from bench.cli import decode_raw, decode_report
from bench.cli.cells import seed_option
from bench.cli.output import json_option, note
from bench.cli.progress import progress_bar
from bench.errors import InputError
from bench.program import Program


@click.command()
@click.argument("capture", type=click.Path(path_type=Path))
@click.option("--frames", is_flag=True, help="List every frame; with --json, every word too.")
@click.option("--raw", is_flag=True, help="Read bare float32 words, as other firmware sends them.")
@click.option("--program", "name", metavar="P", help="Check the sent states against this program.")
@seed_option("the program's random numbers, if the cells were given one", default=None)
@click.option(
    "--all-links", is_flag=True, help="With --program: every cell of the swarm is in the capture."
)
@click.option(
    "--sample-rate", metavar="RATE", help="Such as 24MHz, for a capture that states none."
)
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    capture: Path,
    frames: bool,
    raw: bool,
    name: str | None,
    seed: int | None,
    all_links: bool,
    sample_rate: str | None,
    as_json: bool,
) -> None:
    """Read link frames from a logic analyser's capture.

    CAPTURE is a VCD file, a sigrok .sr file, or the CSV of PulseView or Saleae Logic.
    """
    if name is None and (all_links or seed is not None):
        raise InputError("--seed and --all-links need --program")
    if raw and name is not None:
        raise InputError("--raw does not go with --program: bare words name no cell and no update")
    rate_hz = None if sample_rate is None else parse_rate(sample_rate)
    if sample_rate is not None and not rate_hz:
        raise InputError(f"--sample-rate {sample_rate}: give a rate such as 24MHz or 500000")
    program = None if name is None else Program.load(name)

    bar = progress_bar(
        "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    )
    task = bar.add_task("reading", total=1)
    if raw:
        with bar, opened(capture, rate_hz, lambda share: bar.update(task, completed=share)) as file:
            channels = read_raw(file)
        for text in file.notes:
            note(f"{capture}: {text}")
        if not any(channel.baud for channel in channels):
            raise InputError(
                f"{capture}: has no 32-bit UART words, at any baud rate or polarity; probe a "
                "tile's TX pin, join the grounds, and take at least five samples a bit"
            )
        decode_raw.report(channels, everything=frames, as_json=as_json)
        ctx.exit(int(any(channel.bad for channel in channels)))
    with bar, decode(capture, rate_hz, lambda share: bar.update(task, completed=share)) as decoding:
        checks = None
        if program and not decoding.unfit:
            bar.reset(task, description="checking")
            checks = check_states(
                decoding,
                program,
                seed=seed,
                all_links=all_links,
                on_progress=lambda share: bar.update(task, completed=share),
            )
        bar.stop()
        report = decode_report.Report(decoding, checks)
        (report.print_json if as_json else report.print)(frames)
    for text in decoding.notes:
        note(f"{capture}: {text}")
    if decoding.unfit:
        raise InputError(f"{capture}: {decoding.unfit}")
    if report.nothing_checked:
        note("cellbench: no cell's states could be checked")
    ctx.exit(report.status)
