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

FILE_NAME = "cell.wasm"
_FOLDERS = ("core", "emulator")
_ZIG_CACHES = ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR")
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


def checkout_output(root: Path) -> Path:
    """Where a checkout keeps the module. The name changes with all that it is built from."""
    digest = hashlib.sha256(repr(_FLAGS).encode())
    for path in _files(root / "firmware", "*.[ch]"):
        digest.update(f"\0{path.parent.name}/{path.name}\0".encode() + path.read_bytes())
    return root / "build" / "wasm" / f"cell-{digest.hexdigest()[:16]}.wasm"


def build(firmware: Path, output: Path) -> None:
    """Compile the C in a checkout's `firmware` folder. `output` appears whole or not at all."""
    if importlib.util.find_spec("ziglang") is None:
        raise BuildError(f"building {FILE_NAME} needs a compiler: run `pip install ziglang`")
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=output.parent, prefix=f".{FILE_NAME}.") as scratch:
        draft = Path(scratch, FILE_NAME).resolve()
        sources = [str(path.relative_to(firmware)) for path in _files(firmware, "*.c")]
        command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, "-Icore"]
        # Zig's own cache gains little here, grows for ever, and needs a writable home folder.
        caches = dict.fromkeys(_ZIG_CACHES, str(draft.parent))
        compiler = subprocess.run(
            [*command, *sources, "-o", str(draft)],
            cwd=firmware,
            env=os.environ | caches,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if compiler.returncode != 0:
            raise BuildError(f"{firmware}: the C does not compile:\n{compiler.stderr.strip()}")
        draft.replace(output)


def _files(firmware: Path, pattern: str) -> list[Path]:
    return [path for name in _FOLDERS for path in sorted((firmware / name).glob(pattern))]
