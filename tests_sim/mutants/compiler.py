"""Builds the emulator around a changed core, compiling only the files that differ from before."""

import hashlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.wasm.build import _FLAGS, BuildError
from tests_sim.mutants.mechanical import weave

FIRMWARE = Path(__file__).parents[2] / "firmware"

_LINKING = [flag for flag in _FLAGS if flag != "-flto"]
_COMPILING = [flag for flag in _LINKING if not flag.startswith(("-W", "-O", "-nostdlib"))]


def sources(folder="core"):
    return {path.name: path.read_bytes() for path in (FIRMWARE / folder).glob("*.[ch]")}


def build(core, cache):
    """The module for these files of the core, by name. It stays in the folder `cache`."""
    files = {f"core/{name}": text for name, text in core.items()}
    files |= {f"emulator/{name}": text for name, text in sources("emulator").items()}
    headers = sorted(item for item in files.items() if item[0].endswith(".h"))
    objects = {
        name: cache / f"{_digest(_FLAGS, headers, name, text)}.o"
        for name, text in sorted(files.items())
        if name.endswith(".c")
    }
    module = cache / f"{_digest([path.name for path in objects.values()])}.wasm"
    if module.exists():
        return module
    with tempfile.TemporaryDirectory(dir=cache) as name:
        scratch, errors = Path(name), ""
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_bytes(text)
        for name, path in objects.items():
            if not path.exists():
                errors += _zig(scratch, path, *_COMPILING, "-O1", "-w", "-Icore", "-c", name)
        if errors or (errors := _zig(scratch, module, *_LINKING, *objects.values())):
            raise BuildError(errors)
    return module


def build_woven(cache):
    """The module that holds every mechanical mutant that compiles, and those mutants."""
    refused = set()
    while True:
        core, mutants = weave(sources(), refused)
        try:
            return build(core, cache), mutants
        except BuildError as error:
            more = set(map(int, re.findall(r"mutant-(\d+):\d+:\d+: error", str(error))))
            if more <= refused:
                raise
            refused |= more


def _zig(scratch, output, *arguments):
    """Returns the compiler's complaints. The output appears whole or not at all."""
    draft = scratch / f"draft{output.suffix}"
    run = subprocess.run(
        [sys.executable, "-m", "ziglang", "cc", *arguments, "-o", draft],
        cwd=scratch,
        env={f"ZIG_{scope}_CACHE_DIR": str(output.parent / "zig") for scope in ("GLOBAL", "LOCAL")},
        capture_output=True,
        text=True,
    )
    if run.returncode:
        return run.stderr or f"zig ended with status {run.returncode}"
    draft.replace(output)
    return ""


def _digest(*things):
    return hashlib.sha256(repr(things).encode()).hexdigest()[:24]
