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
from typing import NamedTuple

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


class Recipe(NamedTuple):
    """A module, and the folders under `home` that hold its C. `home` lies in a checkout."""

    name: str
    home: str
    folders: tuple[str, ...]

    @property
    def file_name(self) -> str:
        return f"{self.name}.wasm"

    def checkout_output(self, root: Path) -> Path:
        """Where a checkout keeps the module. The name changes with all that it is built from."""
        digest = hashlib.sha256(repr(_FLAGS).encode())
        for path in self._files(root / self.home, "*.[ch]"):
            digest.update(f"\0{path.parent.name}/{path.name}\0".encode() + path.read_bytes())
        return root / "build" / "wasm" / f"{self.name}-{digest.hexdigest()[:16]}.wasm"

    def build(self, home: Path, output: Path) -> None:
        """Compile the folders under `home`. `output` appears whole or not at all."""
        if importlib.util.find_spec("ziglang") is None:
            raise BuildError(
                f"building {self.file_name} needs a compiler: run `pip install ziglang`"
            )
        output.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            dir=output.parent, prefix=f".{self.file_name}."
        ) as scratch:
            draft = Path(scratch, self.file_name).resolve()
            sources = [str(path.relative_to(home)) for path in self._files(home, "*.c")]
            command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, f"-I{self.folders[0]}"]
            # Zig's own cache gains little here, grows for ever, and needs a writable home folder.
            caches = dict.fromkeys(_ZIG_CACHES, str(draft.parent))
            compiler = subprocess.run(
                [*command, *sources, "-o", str(draft)],
                cwd=home,
                env=os.environ | caches,
                capture_output=True,
                text=True,
                errors="replace",
            )
            if compiler.returncode != 0:
                raise BuildError(f"{home}: the C does not compile:\n{compiler.stderr.strip()}")
            draft.replace(output)

    def _files(self, home: Path, pattern: str) -> list[Path]:
        return [path for name in self.folders for path in sorted((home / name).glob(pattern))]


CELL = Recipe("cell", "firmware", ("core", "emulator"))
