"""Finds a module, and keeps wasmtime's machine code for it in the user's cache."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import platformdirs
import wasmtime
from filelock import FileLock

from bench.errors import BenchError, InputError, MachineError
from bench.files import cause, read_bounded, write_atomically
from bench.wasm.build import CELL, BuildError, Recipe

_ROOT = Path(__file__).resolve().parents[2]
_MAX_BYTES = 16 << 20
_CACHED_MODULES = 8
_DIGEST_BYTES = 32


def cell_path() -> Path:
    """The emulator that CELLBENCH_WASM names, or else our own."""
    override = os.environ.get("CELLBENCH_WASM")
    return Path(override) if override else own_path(CELL)


def read_wasm(path: Path) -> bytes:
    return read_bounded(path, _MAX_BYTES, "WebAssembly module")


@functools.cache
def engine() -> wasmtime.Engine:
    config = wasmtime.Config()
    config.parallel_compilation = False  # Its threads would outlive the job, and break a fork.
    return wasmtime.Engine(config)


@functools.cache
def compiled(path: Path) -> wasmtime.Module:
    """The module at `path`, ready to instantiate. A missing or bad cache costs only time."""
    wasm = read_wasm(path)
    name = f"{hashlib.sha256(wasm).hexdigest()[:32]}.cwasm"
    cached = platformdirs.user_cache_path("cellbench") / "wasmtime" / name
    with contextlib.suppress(OSError, wasmtime.WasmtimeError):
        # wasmtime refuses code from another version or processor, but not damaged code.
        stored = cached.read_bytes()
        code = stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == stored[:_DIGEST_BYTES]:
            return wasmtime.Module.deserialize(engine(), code)
    try:
        module = wasmtime.Module(engine(), wasm)
    except wasmtime.WasmtimeError:
        raise InputError(f"{path}: not a WebAssembly module; reinstall cellbench") from None
    with contextlib.suppress(OSError, BenchError):
        cached.parent.mkdir(parents=True, exist_ok=True)
        code = bytes(module.serialize())
        write_atomically(cached, hashlib.sha256(code).digest() + code)
        _keep_newest(cached.parent, "*.cwasm")
    return module


@functools.cache
def own_path(recipe: Recipe) -> Path:
    """The checkout's module, built now if need be, or else the one in the wheel."""
    if not (_ROOT / "firmware" / "emulator" / "world.c").is_file():
        return Path(__file__).with_name(recipe.file_name)
    path = recipe.checkout_output(_ROOT)
    if not path.is_file() and not os.access(_ROOT, os.W_OK):
        path = platformdirs.user_cache_path("cellbench") / "wasm" / path.name
    if not path.is_file():
        _build_once(recipe, path)
    return path


def _build_once(recipe: Recipe, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name("lock")):
            if not path.is_file():
                recipe.build(_ROOT / recipe.home, path)
                _keep_newest(path.parent, f"{recipe.name}-*.wasm")
    except BuildError as error:
        raise MachineError(str(error)) from None
    except OSError as error:
        raise MachineError(f"{path}: cannot build it: {cause(error)}") from None


def _keep_newest(folder: Path, pattern: str) -> None:
    by_age = sorted(folder.glob(pattern), key=lambda path: path.stat().st_mtime, reverse=True)
    for path in by_age[_CACHED_MODULES:]:
        path.unlink(missing_ok=True)
