"""Importing cellbench's `bench` in a project that may have a module of that name itself."""

import importlib.util
import pkgutil
import re
import sys
from importlib.machinery import PathFinder
from pathlib import Path

_OURS = Path(__file__).resolve().parents[1] / "bench"
_MISSING = re.compile(
    r"cannot import name '(\w+)' from 'bench'"
    r"|No module named 'bench\.(\w+)"
    r"|module 'bench' has no attribute '(\w+)'"
)


class ClashError(Exception):
    """The project needs cellbench's `bench` and its own. The message is one line."""


def load() -> None:
    """Make `bench` ours, unless the project has imported its own."""
    if "bench" not in sys.modules:
        spec = importlib.util.spec_from_file_location("bench", _OURS / "__init__.py")
        assert spec
        assert spec.loader
        sys.modules["bench"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["bench"])
    if rival := _imported_rival():
        raise ClashError(_advice(rival))
    # A project's folder without an __init__.py shares the package, and must not shadow our modules.
    sys.modules["bench"].__path__.insert(0, str(_OURS))
    for name in _submodules():
        module = sys.modules.get(f"bench.{name}")
        file = getattr(module, "__file__", None)
        if file and not _is_ours(file):
            raise ClashError(_advice(file))


def explain(error_text: str) -> str | None:
    """In one line, the clash that an import failed for, if that was the reason."""
    match = _MISSING.search(error_text)
    if not match or "bench" not in sys.modules:
        return None
    name = match[match.lastindex or 0]
    if rival := _imported_rival():
        exported = f'"{name}":' in (_OURS / "__init__.py").read_text("utf-8")
        return _advice(rival) if exported or name in _submodules() else None
    spec = PathFinder.find_spec("bench")
    return _advice(spec.origin) if spec and spec.origin and not _is_ours(spec.origin) else None


def _imported_rival() -> str | None:
    module = sys.modules["bench"]
    file = getattr(module, "__file__", None)
    if file is None:
        return repr(module)
    return None if _is_ours(file) else str(file)


def _is_ours(file: str) -> bool:
    return Path(file).resolve().is_relative_to(_OURS)


def _submodules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(_OURS)])]


def _advice(rival: str) -> str:
    return f"cellbench: this run needs cellbench's package `bench` and also {rival}; rename that"
