"""One swarm across several hosts, on NATS. See docs/lab.md.

Agents (`agent`) publish their cells' bytes and obey lease holders; `rig.LabRig` is the other end.
Leases and the list of agents are expiring keys in JetStream, which every party mirrors.
"""

from importlib.util import find_spec

from bench.errors import UnsupportedError
from bench.lab.access import public_url

__all__ = ["public_url", "require_extra"]


def require_extra() -> None:
    if not (find_spec("nats") and find_spec("msgspec")):
        raise UnsupportedError("a lab needs more packages: pip install 'cellbench[lab]'")
