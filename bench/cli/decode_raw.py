"""The report of `cellbench decode --raw`."""

import heapq
from collections.abc import Sequence

import click

from bench.capture.raw import Burst, RawChannel
from bench.cli.output import console, plain, print_json, table
from bench.cli.verdict_facts import spelt
from bench.text import printable

_BURSTS_SHOWN = 10


def report(channels: Sequence[RawChannel], *, everything: bool, as_json: bool) -> None:
    if as_json:
        print_json({"channels": [_channel(channel) for channel in channels]})
        return
    shown = [
        [(burst, channel.name) for burst in channel.bursts[: None if everything else _BURSTS_SHOWN]]
        for channel in channels
    ]
    for burst, name in heapq.merge(*shown, key=lambda each: each[0].start_s):
        words = (str(x) if ok else "?" for x, ok in zip(burst.values, burst.sound, strict=True))
        click.echo(f"{burst.start_s:10.6f} s  {printable(name)}  [{' '.join(words)}]")
    rows = table("Channel", "Baud", "Words", "Bad", "Bursts", "", right=range(1, 5))
    out = console()
    for channel in channels:
        counts = (channel.baud, channel.words, channel.bad, len(channel.bursts))
        figures = (f"{count:,.0f}" if channel.baud else "–" for count in counts)
        rows.add_row(plain(channel.name), *figures, _remark(channel))
    out.print(rows)
    if not everything and any(len(channel.bursts) > _BURSTS_SHOWN for channel in channels):
        out.print(f"Those are each channel's first {_BURSTS_SHOWN} bursts; --frames lists all.")


def _remark(channel: RawChannel) -> str:
    if not channel.baud:
        return f"no 32-bit words in its {channel.edges:,} edges" if channel.edges else "idle"
    remarks = ["inverted"] * channel.inverted
    return "; ".join(remarks + ["starts inside a burst, left out"] * channel.begins_in_burst)


def _channel(channel: RawChannel) -> dict[str, object]:
    bursts = [{"start_s": burst.start_s, "floats": _floats(burst)} for burst in channel.bursts]
    return {**vars(channel), "words": channel.words, "bad": channel.bad, "bursts": bursts}


def _floats(burst: Burst) -> list[object]:
    """A bad word is null."""
    words = zip(burst.values.tolist(), burst.sound, strict=True)
    return [spelt(value) if sound else None for value, sound in words]
