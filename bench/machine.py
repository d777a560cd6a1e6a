"""What containers, batch systems and service accounts may withhold: a home, and address space."""

import os
import sys
from pathlib import Path

from bench.errors import MachineError

_AMPLE_ADDRESS_BYTES = 32 << 30


def data_folder() -> Path:
    import platformdirs  # Not above, since every command's start imports this file.

    if chosen := os.environ.get("CELLBENCH_DATA_DIR"):
        return Path(chosen)
    try:
        return platformdirs.user_data_path("cellbench", appauthor=False)
    except RuntimeError:
        raise MachineError("this user has no home folder; set CELLBENCH_DATA_DIR") from None


def cache_folder() -> Path:
    import platformdirs

    try:
        return platformdirs.user_cache_path("cellbench")
    except RuntimeError:
        raise MachineError("this user has no home folder; set XDG_CACHE_HOME") from None


def address_limit_bytes() -> int | None:
    """That of `ulimit -v`, unless it is ample."""
    if sys.platform == "win32":
        return None
    import resource

    limit_bytes = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit_bytes if 0 < limit_bytes < _AMPLE_ADDRESS_BYTES else None
