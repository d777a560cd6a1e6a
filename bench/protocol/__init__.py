"""The link and debug protocols, as bytes in and typed values out. No I/O."""

from bench.protocol.commands import HEARTBEAT, Controls, Signal
from bench.protocol.extras import Ability, Crash, CrashKind, SensorState
from bench.protocol.faults import Fault, FaultKind
from bench.protocol.link import LinkFrame, TapFrame
from bench.protocol.messages import Direction, Firmware, Peer, Report, ResetCause, Status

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
