"""A judged run as plain data: the JSON of `check` and `replay`, and all that their files show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

from bench import fleet
from bench.check import CellView, Checker, Finding, Uncertainty, Verdict
from bench.check.verdict import coverage
from bench.check.verdict.crashes import with_places
from bench.check.verdict.excuses import Excuse
from bench.fleet import table_map
from bench.fleet.meter import is_emulated
from bench.layout import Port
from bench.protocol import Fault
from bench.route import Route
from bench.symbols import Symbols


@dataclass(frozen=True)
class Judged:
    """A run that has ended. `absent` tells of a lab's hosts."""

    checker: Checker
    rig_kind: str
    route: Route
    injected: Sequence[Fault]
    symbols: Symbols | None = None
    absent: Sequence[str] = ()

    @property
    def verdict(self) -> Verdict:
        """A run with a fault never passes."""
        return Verdict.FAIL if self.injected else self.checker.verdict

    @cached_property
    def findings(self) -> Sequence[Finding]:
        return with_places(self.checker.findings, self.checker.cells, self.symbols)

    @cached_property
    def spots(self) -> list[table_map.Spot]:
        return table_map.spots_of(self.checker, self.findings)

    @cached_property
    def not_seen(self) -> list[coverage.Unseen]:
        hosts = [coverage.Unseen("hosts", sentence, None) for sentence in self.absent]
        return hosts + self.checker.coverage.unseen(self.route)

    @cached_property
    def on_table(self) -> set[str]:
        return {spot.cell for spot in self.spots if spot.cell and not spot.missing}

    @cached_property
    def names(self) -> Mapping[str, str]:
        ids = {*(spot.cell for spot in self.spots), *(finding.cell for finding in self.findings)}
        return {cell_id: name for cell_id, name in fleet.names().items() if cell_id in ids}

    def to_dict(self) -> dict[str, Any]:
        checker, views, settings = self.checker, self.checker.cells, self.checker.settings
        return {
            "verdict": self.verdict,
            "rig": self.rig_kind,
            "emulated": self.rig_kind == "emulated" or all(map(is_emulated, views)),
            "date": self.route.began,
            "seconds": round(checker.time_s, 3),
            "cellbench": version("cellbench"),
            "builds": sorted({view.firmware.build_id for view in views if view.firmware}),
            "programs": sorted({view.program.name for view in views if view.program}),
            "tolerance": settings.tolerance,
            "max_link_errors": settings.max_link_errors,
            "repeat": self.route.command("check", *self.route.options),
            "cells": [_cell(view) for view in views],
            **vars(checker.totals),
            "findings": [to_json(finding) for finding in self.findings],
            "undecided": [_uncertainty(each) for each in checker.uncertainties],
            "injected": [_fault(fault) for fault in self.injected],
            "links": [{**link.to_dict(), "share": link.share} for link in checker.links],
            "map": [spot.to_dict() for spot in self.spots],
            "names": self.names,
            "retired": list(fleet.retired(self.on_table)),
            "excuses": [to_json(excuse) for excuse in checker.excuses],
            "not_seen": [unseen.to_dict() for unseen in self.not_seen],
        }


def _cell(view: CellView) -> dict[str, object]:
    pose = {"x": view.pose.x, "y": view.pose.y, "turn": view.turn}
    facts = {"hops": view.hops, "present": view.present, "label": view.label}
    build_id, program = view.firmware and view.firmware.build_id, view.program and view.program.name
    runs = {"build_id": build_id, "program": program}
    return {"id": view.id, **pose, **facts, **runs, **vars(view.totals)}


def to_json(thing: Finding | Excuse | Uncertainty | Fault) -> dict[str, Any]:
    """Its fields, with a port by its letter."""
    return {key: v.name if isinstance(v, Port) else spelt(v) for key, v in vars(thing).items()}


def _fault(fault: Fault) -> dict[str, object]:
    facts = {key: to_json(fault)[key] for key in ("kind", "cell", "port")}
    return {**facts, "time_s": fault.at_s, **({} if fault.rate is None else {"rate": fault.rate})}


def _uncertainty(each: Uncertainty) -> dict[str, object]:
    facts = {key: to_json(each)[key] for key in ("cause", "message", "cell", "port")}
    return {**facts, "remedy": each.remedy}


def spelt(value: object) -> object:
    """JSON has no NaN or infinity, so those are spelled as text."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
