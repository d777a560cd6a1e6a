"""Saying why a capture or a channel gave no frames, or doubtful ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.capture.channel import Channel
from bench.capture.signals import Times, format_rate
from bench.capture.uart import BAUD, GLITCH_BITS

MIN_SAMPLES_PER_BIT = 3
_BAUD_TOLERANCE = 0.005
_FRAME_EDGES = 20  # Fewer than a frame has.


def grid_rate_hz(edges: Times) -> float | None:
    """The sample rate that would explain why edges, of all channels, keep to a grid."""
    gaps_s = np.diff(np.unique(edges))
    for parts in (1, 2, 3) if len(gaps_s) >= _FRAME_EDGES else ():
        step_s = gaps_s[gaps_s < 1.2 * gaps_s.min()].mean() / parts
        steps = gaps_s[gaps_s < 200 * step_s] / step_s
        # A clock signal keeps to a grid too, but with only one or two lengths of pulse.
        if abs(steps - np.rint(steps)).max() < 0.1 and len(np.unique(np.rint(steps))) >= 5:
            return float(1 / step_s)
    return None


def slow_sampling(
    channels: Sequence[Channel], stated_hz: float | None, grid_hz: float | None
) -> str | None:
    """A line if there are too few samples in a bit. The grid counts only if frames are amiss."""
    baud = max((channel.baud for channel in channels if channel.baud), default=BAUD)
    needed_hz = MIN_SAMPLES_PER_BIT * baud * (1 - _BAUD_TOLERANCE)
    good = any(channel.good for channel in channels)
    advice = f"a link needs {MIN_SAMPLES_PER_BIT} samples a bit, so sample at 1 MHz or more"
    if stated_hz and stated_hz < needed_hz:
        return f"sampled too slowly, at {format_rate(stated_hz)}: {advice}"
    if stated_hz or not grid_hz or grid_hz >= needed_hz:
        return None
    if abs(grid_hz / baud - 1) < 0.01:
        return None  # The grid of the bits themselves.
    rate = format_rate(grid_hz)
    if not good:
        return f"sampled too slowly, at about {rate}, or a capture of something else: {advice}"
    if any(channel.bad for channel in channels):
        return f"sampled too slowly, at about {rate}: {advice}"
    return None


def no_frames(channels: Sequence[Channel], seconds: float) -> str:
    """The cause when no channel has any frame, and the sample rate is not to blame."""
    if any(channel.hidden for channel in channels) or all(c.level is None for c in channels):
        return "has no whole link frame while its levels are known; it marks others as unknown"
    if seconds < 0.1:
        return (
            f"has no whole link frame in its {1000 * seconds:.3g} ms: it is too short, or of "
            "something else; a cell sends at least every 100 ms"
        )
    if not any(channel.edges for channel in channels):
        return "is empty: no channel ever changes; check the probes and the analyser's ground"
    return (
        "has no link frames, at any baud rate or polarity, so it is of something else; "
        "probe a cell's TX or RX pin, and join the grounds. If the tiles run other firmware, "
        "which sends bare float32 words, add --raw"
    )


def faults(channel: Channel) -> Iterator[str]:
    """What would trouble the cell that listens to this line."""
    if channel.inverted:
        yield (
            "is inverted: it rests low, which no cell can read; "
            "look for an inverting level shifter, or that setting in the analyser"
        )
    if channel.baud and abs(error := channel.baud / BAUD - 1) > _BAUD_TOLERANCE:
        yield (
            f"is {abs(error):.1%} {'faster' if error > 0 else 'slower'} than {BAUD:,} baud; "
            "check the sender's crystal, and the sample rate that the capture states"
        )
    if channel.bad:
        yield f"has bad frames: {channel.bad:,} of {channel.good + channel.bad:,}"


def remarks(channel: Channel) -> Iterator[str]:
    """What a reader of the channel's counts should know."""
    if channel.unknown_s:
        hidden = "; the frames that this spoilt are not counted" * channel.hidden
        yield f"level unknown for {1000 * channel.unknown_s:,.3f} ms{hidden}"
    if not channel.edges:
        yield {True: "idle", False: "always low", None: "no samples"}[channel.level]
    elif not (channel.good or channel.bad or channel.hidden):
        yield f"not a link: no frame in its {channel.edges:,} edges"
    if channel.begins_in_frame:
        yield "starts inside a frame, which is not counted"
    if channel.ends_in_frame:
        yield "cut short inside a frame, which is not counted"
    if channel.glitches:
        yield f"glitches ignored, each under {GLITCH_BITS} bits long: {channel.glitches:,}"
    for sender, frames in channel.senders.most_common()[1:]:
        yield f"frames from {sender.cell} {sender.port.name} too: {frames:,}"
