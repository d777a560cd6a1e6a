"""The wheel's build hook: compiles the C, and puts that and the shipped programs in the wheel."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CellHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        builder = runpy.run_path(str(root / "bench/wasm/build.py"))
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            # Built now, while the compiler is at hand, and where a checkout looks for it.
            if not (wasm := builder["checkout_output"](root)).is_file():
                builder["build"](root / "firmware", wasm)
            return
        included = build_data["force_include"]
        wasm = Path(self._scratch.name, builder["FILE_NAME"])
        builder["build"](root / "firmware", wasm)
        included[str(wasm)] = f"bench/wasm/{wasm.name}"
        for program in sorted((root / "programs").glob("*.nca")):
            included[str(program)] = f"bench/program/shipped/{program.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
