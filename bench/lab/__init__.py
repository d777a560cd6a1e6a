"""One swarm across several hosts, on NATS. See docs/lab.md.

Agents (`agent`) publish their cells' bytes and obey lease holders; `LabRig` is the other end.
Leases and the list of agents are expiring keys in JetStream, which every party mirrors.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from bench.errors import UnsupportedError
from bench.lab.access import public_url

if TYPE_CHECKING:
    from bench.lab.rig import LabRig

__all__ = ["LabRig", "public_url", "require_extra"]


def require_extra() -> None:
    if not (find_spec("nats") and find_spec("msgspec")):
        raise UnsupportedError("a lab needs more packages: pip install 'cellbench[lab]'")


def __getattr__(name: str) -> object:
    if name != "LabRig":
        raise AttributeError(name)
    require_extra()
    from bench.lab.rig import LabRig

    return LabRig
