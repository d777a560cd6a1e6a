"""The link and debug protocols, as bytes in and typed values out. No I/O."""

from bench.protocol.commands import HEARTBEAT, Controls, Signal
from bench.protocol.faults import Fault, FaultKind
from bench.protocol.link import LinkFrame, TapFrame
from bench.protocol.messages import (
    Ability,
    Crash,
    CrashKind,
    Direction,
    Firmware,
    Peer,
    Report,
    ResetCause,
    SensorState,
    Status,
)

__all__ = [
    "HEARTBEAT",
    "Ability",
    "Controls",
    "Crash",
    "CrashKind",
    "Direction",
    "Fault",
    "FaultKind",
    "Firmware",
    "LinkFrame",
    "Peer",
    "Report",
    "ResetCause",
    "SensorState",
    "Signal",
    "Status",
    "TapFrame",
]
