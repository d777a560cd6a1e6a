"""The report that `cellbench decode` prints."""

import json
import sys
from collections.abc import Sequence

from bench.capture import CellCheck, Channel, Decoding, Stretch, causes
from bench.capture.signals import format_rate
from bench.cli.output import console, plain, print_json, print_line, table
from bench.cli.verdict_facts import to_json
from bench.errors import NoCellsError
from bench.protocol.link import STATE_FRAME
from bench.text import counted, printable


class Report:
    """`checks` is None unless the states were checked."""

    def __init__(self, decoding: Decoding, checks: Sequence[CellCheck] | None) -> None:
        self._decoding = decoding
        self._checks = checks
        self._findings = [found for check in checks or () for found in check.findings.values()]
        self._faults = [
            f"{channel.name} {fault}"
            for channel in decoding.channels
            for fault in causes.faults(channel)
        ]
        failed = bool(self._findings or self._faults)
        self.nothing_checked = checks is not None and not any(
            check.passed or check.findings for check in checks
        )
        self.status = 1 if failed else NoCellsError.exit_status if self.nothing_checked else 0

    def print_json(self, frames: bool) -> None:
        decoding = self._decoding
        report = {
            "seconds": decoding.end_s - decoding.start_s,
            "sample_rate": decoding.sample_rate_hz,
            "channels": [_channel_json(channel) for channel in decoding.channels],
            "notes": [*decoding.notes, *filter(None, [decoding.unfit])],
            "cells": [_check_json(check) for check in self._checks or ()],
            "findings": [to_json(finding) for finding in self._findings],
        }
        if not frames:
            print_json(report)
            return
        # Written one by one, as the frames of a long capture would not fit in memory.
        sys.stdout.write(json.dumps(report | {"frames": []}, allow_nan=False).removesuffix("]}"))
        for number, stretch in enumerate(decoding.stretches()):
            sys.stdout.write(", " * (number > 0) + json.dumps(self._frame_json(stretch)))
        sys.stdout.write("]}\n")

    def print(self, frames: bool) -> None:
        decoding, out = self._decoding, console()
        if frames:
            names = [printable(channel.name) for channel in decoding.channels]
            width = max(map(len, names))
            for stretch in decoding.stretches():
                name = names[stretch.channel]
                print(f"{stretch.start_s:11.6f} s  {name:{width}}  {_frame_text(stretch)}")
        rate = decoding.sample_rate_hz
        length = f"{decoding.end_s - decoding.start_s:,.3f} s"
        out.print(f"{length}, sampled at {format_rate(rate)}" if rate else length)
        headings = "Channel", "Baud", "Good", "Bad", "Cell", "Port", "Frames"
        channels = table(*headings, right=range(1, 4))
        for channel in decoding.channels:
            channels.add_row(plain(channel.name), *_channel_row(channel))
        out.print(channels)
        if decoding.unfit:
            return
        lines = [
            f"{channel.name}: {remark}"
            for channel in decoding.channels
            for remark in causes.remarks(channel)
        ]
        lines += [line for check in self._checks or () for line in _check_lines(check)]
        lines += self._faults + [f"{found.time_s:.3f} s  {found}" for found in self._findings]
        for line in lines:
            print_line(line)
        if self.status == 1:
            count = len(self._faults) + len(self._findings)
            out.print(f"FAIL: {counted(count, 'finding')}", style="bold red")
        elif self.status == 0:
            print_line(f"PASS: {self._passed()}", "bold green")

    def _passed(self) -> str:
        if self._checks is None:
            return "no bad frames; the states in them were not checked (see --program)"
        passed = sum(check.passed for check in self._checks)
        text = f"no bad frames, and the states of {passed} of {len(self._checks)} cells are right"
        return text if passed == len(self._checks) else f"{text}; the others were not checked"

    def _frame_json(self, stretch: Stretch) -> dict[str, object]:
        made = {
            "channel": self._decoding.channels[stretch.channel].name,
            "time_s": stretch.start_s,
            "good": stretch.good,
            "words": stretch.words,
        }
        if stretch.good:
            sender = stretch.sender
            made |= {"cell": sender.cell, "port": sender.port.name}
            made |= {"type": stretch.type, "sequence": stretch.sequence}
        if state := stretch.state:
            made |= {"program": f"{state.program_id:08x}"}
            made |= {"epoch": state.epoch, "update": state.update}
        return made


def _channel_json(channel: Channel) -> dict[str, object]:
    sender = channel.sender
    return {
        "name": channel.name,
        "baud": channel.baud and round(channel.baud, 1),
        "good": channel.good,
        "bad": channel.bad,
        "cell": sender and sender.cell,
        "port": sender and sender.port.name,
        "types": dict(sorted(channel.types.items())),
        "inverted": channel.inverted,
        "glitches": channel.glitches,
        "notes": [*causes.faults(channel), *causes.remarks(channel)],
    }


def _check_json(check: CellCheck) -> dict[str, object]:
    return {
        "id": check.cell,
        "passed": check.passed,
        "checked": check.checked,
        "unchecked": check.unchecked.total(),
        "reasons": check.unchecked,
        "explained_by": check.explained_by,
    }


def _channel_row(channel: Channel) -> list[str]:
    if not channel.good and not channel.bad:
        return ["–"] * 3
    sender = channel.sender
    return [
        f"{channel.baud:,.0f}" if channel.baud else "–",
        f"{channel.good:,}",
        f"{channel.bad:,}",
        *((sender.cell, sender.port.name) if sender else ("", "")),
        ", ".join(f"{_type(kind)}: {count:,}" for kind, count in sorted(channel.types.items())),
    ]


def _check_lines(check: CellCheck) -> list[str]:
    inputs = f", on inputs from {', '.join(check.explained_by)}" if check.explained_by else ""
    return [
        f"cell {check.cell}: {check.checked:,} of its updates checked{inputs}",
        *(f"  {count:,} not checked: {reason}" for reason, count in check.unchecked.items()),
    ]


def _type(kind: int) -> str:
    return "state" if kind == STATE_FRAME else f"type {kind}"


def _frame_text(stretch: Stretch) -> str:
    if not stretch.good:
        return f"BAD  {_hex(stretch.words)}"
    sender = stretch.sender
    head = f"{sender.cell} {sender.port.name}  #{stretch.sequence:<3}  {_type(stretch.type)}"
    if not (state := stretch.state):
        return f"{head}  {_hex(stretch.words[3:-1])}"
    numbers = f"program {state.program_id:08x}  epoch {state.epoch}  update {state.update}"
    return f"{head}  {numbers}  [{' '.join(map(str, state.floats))}]"


def _hex(words: Sequence[int]) -> str:
    return " ".join(f"{word:08X}" for word in words)
