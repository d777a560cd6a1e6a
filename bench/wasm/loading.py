"""Finds a module, and keeps wasmtime's machine code for it in the user's cache."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import wasmtime
from filelock import FileLock

from bench.errors import BenchError, InputError, MachineError, cause
from bench.files import make_folder, read_bounded, write_atomically
from bench.machine import address_limit_bytes, cache_folder
from bench.wasm.build import FILE_NAME, BuildError, build, checkout_output

_ROOT = Path(__file__).resolve().parents[2]
_MAX_BYTES = 16 << 20
_CACHED_MODULES = 8
_DIGEST_BYTES = 32


def cell_path() -> Path:
    """The emulator that CELLBENCH_WASM names, or else our own."""
    override = os.environ.get("CELLBENCH_WASM")
    return Path(override) if override else _own_path()


def read_wasm(path: Path) -> bytes:
    return read_bounded(path, _MAX_BYTES, "WebAssembly module")


@functools.cache
def engine() -> wasmtime.Engine:
    config = wasmtime.Config()
    config.parallel_compilation = False  # Its threads would outlive the job, and break a fork.
    if limit_bytes := address_limit_bytes():
        # wasmtime would reserve 4 GiB of addresses for a module, to spare itself bounds checks.
        config.memory_reservation = limit_bytes // 4 >> 16 << 16
        config.memory_guard_size = 1 << 16
        config.memory_may_move = False
    return wasmtime.Engine(config)


@functools.cache
def compiled(path: Path) -> wasmtime.Module:
    """The module at `path`, ready to instantiate. A missing or bad cache costs only time."""
    wasm = read_wasm(path)
    name = f"wasmtime/{hashlib.sha256(wasm).hexdigest()[:32]}-{address_limit_bytes() or 0}.cwasm"
    with contextlib.suppress(OSError, MachineError, wasmtime.WasmtimeError):
        # wasmtime refuses code from another version or processor, but not damaged code.
        stored = (cache_folder() / name).read_bytes()
        code = stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == stored[:_DIGEST_BYTES]:
            return wasmtime.Module.deserialize(engine(), code)
    try:
        module = wasmtime.Module(engine(), wasm)
    except wasmtime.WasmtimeError:
        raise InputError(f"{path}: not a WebAssembly module; reinstall cellbench") from None
    with contextlib.suppress(OSError, BenchError):
        cached = cache_folder() / name
        make_folder(cached.parent)
        code = bytes(module.serialize())
        write_atomically(cached, hashlib.sha256(code).digest() + code)
        _keep_newest(cached.parent, "*.cwasm")
    return module


def instantiate(store: wasmtime.Store, path: Path) -> wasmtime.Instance:
    module = compiled(path)
    try:
        return wasmtime.Instance(store, module, [])
    except wasmtime.WasmtimeError as error:
        raise MachineError(
            f"the emulator cannot start: {str(error).splitlines()[0]}; "
            "it may lack memory or address space (`ulimit -v`)"
        ) from None


@functools.cache
def _own_path() -> Path:
    """The checkout's module, built now if need be, or else the one in the wheel."""
    if not (_ROOT / "firmware" / "emulator" / "world.c").is_file():
        return Path(__file__).with_name(FILE_NAME)
    path = checkout_output(_ROOT)
    if not path.is_file() and not os.access(_ROOT, os.W_OK):
        path = cache_folder() / "wasm" / path.name
    if not path.is_file():
        _build_once(path)
    return path


def _build_once(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name("lock")):
            if not path.is_file():
                build(_ROOT / "firmware", path)
                _keep_newest(path.parent, "cell-*.wasm")
    except BuildError as error:
        raise MachineError(str(error)) from None
    except OSError as error:
        raise MachineError(f"{path}: cannot build it: {cause(error)}") from None


def _keep_newest(folder: Path, pattern: str) -> None:
    by_age = sorted(folder.glob(pattern), key=lambda path: path.stat().st_mtime, reverse=True)
    for path in by_age[_CACHED_MODULES:]:
        path.unlink(missing_ok=True)
