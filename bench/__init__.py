"""cellbench: a test bench for swarms of neural-cellular-automaton cells.

What this module exports is the public API; everything under it may change. Names are imported on
first use, so that the command line and the pytest plugin start without numpy.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.analysis.recording import Recording as Recording
    from bench.check import Finding as Finding
    from bench.errors import BenchError as BenchError
    from bench.errors import CellError as CellError
    from bench.errors import InputError as InputError
    from bench.errors import LeaseError as LeaseError
    from bench.errors import MachineError as MachineError
    from bench.errors import NoCellsError as NoCellsError
    from bench.errors import UndecidedError as UndecidedError
    from bench.errors import UnsupportedError as UnsupportedError
    from bench.errors import WaitTimeoutError as WaitTimeoutError
    from bench.explore.emulation import Emulation as Emulation
    from bench.layout import Layout as Layout
    from bench.layout import Port as Port
    from bench.program import Builder as Builder
    from bench.program import Program as Program
    from bench.protocol.senses import Senses as Senses
    from bench.swarm import Cell as Cell
    from bench.swarm import Swarm as Swarm
    from bench.swarm.reference import Reference as Reference
    from bench.swarm.session import RefusedError as RefusedError

_HOMES = {
    "BenchError": "errors",
    "Builder": "program",
    "Cell": "swarm",
    "CellError": "errors",
    "Emulation": "explore.emulation",
    "Finding": "check",
    "InputError": "errors",
    "Layout": "layout",
    "LeaseError": "errors",
    "MachineError": "errors",
    "NoCellsError": "errors",
    "Port": "layout",
    "Program": "program",
    "Recording": "analysis.recording",
    "Reference": "swarm.reference",
    "RefusedError": "swarm.session",
    "Senses": "protocol.senses",
    "Swarm": "swarm",
    "UndecidedError": "errors",
    "UnsupportedError": "errors",
    "WaitTimeoutError": "errors",
}
__all__ = list(_HOMES)

# Python prefers this package to a project's own folder named bench that has no __init__.py. Such a
# folder's modules stay importable, and come first until the project asks for one of our names.
_OURS = __path__[0]
__path__[:0] = [
    folder
    for folder in (os.path.realpath(f"{entry or '.'}/bench") for entry in sys.path)
    if os.access(f"{folder}/.", os.R_OK) and not os.access(f"{folder}/__init__.py", os.F_OK)
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    __path__.sort(key=lambda folder: folder != _OURS)
    return getattr(importlib.import_module(f"bench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
