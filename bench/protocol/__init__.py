"""The link and debug protocols, as bytes in and typed values out. No I/O."""

from bench.protocol.commands import HEARTBEAT, Controls, Signal
from bench.protocol.faults import Fault, FaultKind

__all__ = ["HEARTBEAT", "Controls", "Fault", "FaultKind", "Signal"]
