"""Builds the core with ASan and UBSan, links it to the targets of firmware/fuzz, and runs them."""

import shutil
import subprocess
from pathlib import Path

from tests_sim.native.seeds import SEEDS

FIRMWARE = Path(__file__).parents[2] / "firmware"
CORE = FIRMWARE / "core"
FLAGS = [
    *("-std=c11", "-O1", "-g", "-ffp-contract=off", "-Wall", "-Wextra", "-Wpedantic", "-Werror"),
    *("-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all", f"-I{CORE}"),
]


def clang(*arguments: str | Path, folder: Path) -> None:
    assert shutil.which("clang"), "clang is missing. Run: bash .ci/tiers/native"
    build = subprocess.run(
        ["clang", *FLAGS, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert build.returncode == 0, f"{build.stderr}\nIf a library is missing: bash .ci/tiers/native"


def compile_core(folder: Path) -> dict[str, Path]:
    """The object files of the core and the fuzzing board, by source name."""
    sources = [*sorted(CORE.glob("*.c")), FIRMWARE / "fuzz/board.c"]
    clang("-c", *sources, folder=folder)
    return {source.name: folder / f"{source.stem}.o" for source in sources}


def fuzz(target: str, parts: dict[str, Path], runs: int, folder: Path) -> tuple[int, str]:
    """Status and log of a seeded run. A failing input stays in the folder, beside the binary."""
    clang(FIRMWARE / f"fuzz/fuzz_{target}.c", *parts.values(), "-o", target, folder=folder)
    corpus = folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(SEEDS[target]()):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = ["-seed=1", f"-runs={runs}", "-max_len=8192", "-timeout=20", "-reload=0"]
    run = subprocess.run(
        [folder / target, *options, corpus],
        cwd=folder,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    return run.returncode, run.stderr
