"""The topics of a recording, and the JSON form of the entries that are not raw bytes."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from bench.check import Settings
from bench.events import (
    Arrived,
    Closing,
    Departed,
    Departure,
    Event,
    Flush,
    Moved,
    Notice,
    Placed,
    Stopped,
)
from bench.layout import Pose
from bench.program import Program
from bench.protocol import Fault, FaultKind
from bench.protocol.faults import parse_port
from bench.route import Route

VERSION = 1
PROFILE = "cellbench"
MAX_CHUNK_BYTES = 64 << 20
_MAX_COORDINATE = 1 << 30

EVENTS, TICKS, PROGRAMS = "/events", "/ticks", "/programs"
FROM_CELL, TO_CELL = "/from/", "/to/"


@dataclass(frozen=True)
class Start:
    """A recording's first entry."""

    rig_kind: str
    settings: Settings
    route: Route | None = None
    tells_moves: bool = True
    """Whether it has `Moved` events. In the others, a tile that is placed anew has been moved."""


@dataclass(frozen=True)
class End:
    """Its last. `finished` says whether the live run made the checks that need the whole run."""

    finished: bool


_Marks = Start | End | Flush | Closing | Stopped
Described = _Marks | Fault | Arrived | Departed | Placed | Moved | Notice
Entry = Event | Program | Fault | Start | End


class NewerVersionError(Exception):
    pass


def to_json(entry: Described) -> bytes:
    fields: dict[str, Any]
    match entry:
        case Start():
            fields = {"version": VERSION, "rig": entry.rig_kind, **entry.settings.to_dict()}
            fields["route"] = entry.route and asdict(entry.route)
        case End():
            fields = {"finished": entry.finished}
        case Fault():
            port = None if entry.port is None else entry.port.name
            fields = {"kind": entry.kind, "cell": entry.cell, "port": port, "at_s": entry.at_s}
            fields["rate"] = entry.rate
        case Arrived():
            fields = {"address": entry.address}
        case Departed():
            fields = {"address": entry.address, "cause": entry.cause.value}
        case Placed():
            pose = entry.pose
            fields = {"cell": entry.cell_id, "x": pose.x, "y": pose.y, "turn": pose.turn}
        case Notice():
            fields = {"message": entry.message}
        case Moved():
            fields = {"cell": entry.cell_id, "removed": entry.removed}
        case Stopped():
            fields = {"cause": entry.cause}
        case Flush() | Closing():
            fields = {}
    return json.dumps({"type": type(entry).__name__.lower(), **fields}).encode()


def from_json(data: bytes, time_s: float) -> Described | None:
    """None for a type that a later release added."""
    fields = json.loads(data)
    match fields["type"]:
        case "start":
            if fields["version"] != VERSION:
                raise NewerVersionError(fields["version"])
            route = Route.from_dict(fields["route"]) if fields.get("route") else None
            return Start(str(fields["rig"]), Settings.from_dict(fields), route, "moving" in fields)
        case "end":
            return End(bool(fields["finished"]))
        case "fault":
            port = None if fields["port"] is None else parse_port(fields["port"])
            at_s = float(fields["at_s"] or 0)
            kind, cell = FaultKind(fields["kind"]), str(fields["cell"])
            rate = float(fields.get("rate") or 0)
            return Fault(
                kind,
                cell,
                port,
                at_s if math.isfinite(at_s) else None,
                rate if 0 < rate <= 1 else None,
            )
        case "arrived":
            return Arrived(time_s, str(fields["address"]))
        case "departed":
            return Departed(time_s, str(fields["address"]), Departure(fields["cause"]))
        case "placed":
            pose = Pose(int(fields["x"]), int(fields["y"]), int(fields["turn"]) % 4)
            if max(abs(pose.x), abs(pose.y)) > _MAX_COORDINATE:
                raise ValueError("a tile lies off any table")
            return Placed(time_s, str(fields["cell"]), pose)
        case "notice":
            return Notice(time_s, str(fields["message"]))
        case "moved":
            return Moved(time_s, str(fields["cell"]), bool(fields["removed"]))
        case "stopped":
            return Stopped(time_s, str(fields["cause"]))
        case "closing":
            return Closing(time_s)
        case "flush":
            return Flush(time_s)
    return None
