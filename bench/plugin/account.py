"""The words in which a failed test tells what its cells did."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.check import CellView, Checker, Finding, FindingKind
from bench.check.links import quality
from bench.check.verdict import excuses
from bench.layout import Layout
from bench.swarm import Swarm
from bench.text import printable

_FINDINGS_SHOWN = 10
_LARGEST_MAP = 40


def headline(unexpected: Sequence[Finding]) -> str:
    return printable(str(unexpected[0])) if unexpected else "the checker found nothing unexpected"


def write(
    swarm: Swarm,
    views: Sequence[CellView],
    findings: Sequence[Finding],
    source: str,
    seed: int,
    recording: Path | str,
) -> str:
    """`views` are the test's cells. `recording` is the file, or why there is none."""
    totals = swarm.totals
    programs = sorted({view.program.name for view in views if view.program})
    relayed = [view.id[-4:] for view in views if view.gateway]
    if len(relayed) > _FINDINGS_SHOWN:
        relayed = [f"{len(relayed):,} of the {len(views):,} cells"]
    facts = {
        "first": list(_first(findings[0], views)) if findings else [],
        "then": _later(findings[1:]),
        "injected": [str(fault) for fault in swarm.injected],
        "layout": _map(views, {finding.cell for finding in findings}),
        "cells": [source],
        "relayed": [" ".join(relayed)] if relayed else [],
        "program": [", ".join(programs) or "none"],
        "updates": [str(totals)],
        **_caveats(swarm.checker),
        "seed": [f"--cell-seed {seed}"],
        "recording": [
            f"cellbench replay {shlex.quote(str(recording))}"
            if isinstance(recording, Path)
            else recording
        ],
    }
    return "\n".join(
        f"{'' if number else name:<11}{printable(line)}"
        for name, lines in facts.items()
        for number, line in enumerate(lines)
    )


def _caveats(checker: Checker) -> dict[str, list[str]]:
    return {
        "links": quality.in_brief(checker.links),
        "excused": excuses.in_brief(checker.excuses),
        "notices": [notice.message for notice in checker.notices][-_FINDINGS_SHOWN:],
    }


def _first(finding: Finding, views: Sequence[CellView]) -> Iterator[str]:
    places = [f" at {v.pose.x},{v.pose.y}" for v in views if v.id == finding.cell]
    who = f"cell {finding.cell}{''.join(places[:1])}" if finding.cell else "the swarm"
    channel = "" if finding.channel is None else f", channel {finding.channel}"
    yield f"{finding.kind} after {finding.time_s:.2f} s, in {who}{channel}"
    for name, value in (("expected", finding.expected), ("actual", finding.actual)):
        if value is not None:
            yield f"{name:<10}{_number(value, finding.kind)}"


def _number(value: float, kind: FindingKind) -> str:
    if kind is FindingKind.DISPLAY:
        return f"{value:g}"
    single = np.float32(value)
    return f"{single!s:<16}0x{int(single.view(np.uint32)):08X}"


def _later(findings: Sequence[Finding]) -> list[str]:
    lines = [str(finding) for finding in findings[:_FINDINGS_SHOWN]]
    if len(findings) > _FINDINGS_SHOWN:
        lines.append(f"and {len(findings) - _FINDINGS_SHOWN:,} more")
    return lines


def _map(views: Sequence[CellView], blamed: Collection[str | None]) -> list[str]:
    """Arrows for where each N port points, with the IDs of each row's cells beside them."""
    placed = {view.position: view for view in views}
    if not placed:
        return []
    xs, ys = zip(*placed, strict=True)
    if max(max(xs) - min(xs), max(ys) - min(ys)) >= _LARGEST_MAP:
        return [f"{len(views):,} cells, too far spread to draw"]
    rows = Layout.of(view.pose for view in placed.values()).to_text().splitlines()
    lines = []
    for y, row in enumerate(rows, min(ys)):
        ids = [view.id for view in placed.values() if view.pose.y == y]
        named = " ".join(f"[{i[-4:]}]" if i in blamed else f" {i[-4:]} " for i in ids)
        lines.append(f"{row}  {named}".rstrip())
    return lines
