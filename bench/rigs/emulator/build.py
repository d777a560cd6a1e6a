"""Compiles the firmware core and its emulated world to cell.wasm.

The wheel's build hook loads this file by itself, so it uses only the standard library.
"""

import hashlib
import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_FOLDERS = ("core", "emulator")
_FLAGS = (
    "--target=wasm32-freestanding",
    "-mcpu=mvp+simd128+bulk_memory+sign_ext+nontrapping_fptoint",
    "-std=c11",
    "-O2",
    "-flto",
    "-ffp-contract=off",
    "-Wall",
    "-Wextra",
    "-nostdlib",
    "-s",
    "-Wl,--no-entry",
    "-Wl,-z,stack-size=65536",
)


class BuildError(Exception):
    """The compiler is missing, or it refused the sources."""


def checkout_output(firmware_dir: Path) -> Path:
    """Where a checkout keeps its module. The name changes with anything that it is built from."""
    digest = hashlib.sha256(repr(_FLAGS).encode())
    for path in _files(firmware_dir, "*.[ch]"):
        digest.update(f"\0{path.parent.name}/{path.name}\0".encode() + path.read_bytes())
    return firmware_dir / "emulator" / "build" / f"cell-{digest.hexdigest()[:16]}.wasm"


def build(firmware_dir: Path, output: Path) -> None:
    """Compile `firmware_dir`/core and /emulator. `output` appears whole or not at all."""
    if importlib.util.find_spec("ziglang") is None:
        raise BuildError("building the emulator needs a compiler: run `pip install ziglang`")
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=output.parent, prefix=".cell.wasm.") as scratch:
        draft = Path(scratch, "cell.wasm").resolve()
        sources = [str(path.relative_to(firmware_dir)) for path in _files(firmware_dir, "*.c")]
        command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, "-Icore", *sources]
        # Zig's own cache gains little here, grows for ever, and needs a writable home folder.
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(draft.parent))
        compiler = subprocess.run(
            [*command, "-o", str(draft)],
            cwd=firmware_dir,
            env=os.environ | caches,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if compiler.returncode != 0:
            raise BuildError(f"{firmware_dir}: the C does not compile:\n{compiler.stderr.strip()}")
        draft.replace(output)


def _files(firmware_dir: Path, pattern: str) -> list[Path]:
    return [path for name in _FOLDERS for path in sorted((firmware_dir / name).glob(pattern))]
