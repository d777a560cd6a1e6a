"""The wheel's build hook: compiles cell.wasm, and puts it and the shipped programs in the wheel."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CellHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        builder = runpy.run_path(str(root / "bench/rigs/emulator/build.py"))
        firmware = root / "firmware"
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            # Built now, while the compiler is at hand, and where a checkout looks for it.
            wasm = builder["checkout_output"](firmware)
            if not wasm.is_file():
                builder["build"](firmware, wasm)
            return
        wasm = Path(self._scratch.name, "cell.wasm")
        builder["build"](firmware, wasm)
        included = build_data["force_include"]
        included[str(wasm)] = "bench/rigs/emulator/cell.wasm"
        for program in sorted((root / "programs").glob("*.nca")):
            included[str(program)] = f"bench/program/shipped/{program.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
