"""The simulator's files: the page, cell.wasm, the shipped programs, and a catalogue of them."""

import json
from pathlib import Path

from bench.files import check_outputs, make_folder, write_atomically
from bench.interrupts import uninterrupted
from bench.layout import DIGITS, MAX_CELLS, POLYOMINOES, Layout
from bench.program import MAX_BYTES, Program, Reason, describe_refusal, shipped_names
from bench.wasm.loading import cell_path, read_wasm
from bench.web.traits import TRAITS, Traits

CONTENT_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".nca": "application/octet-stream",
    ".svg": "image/svg+xml",
    ".wasm": "application/wasm",
}

_PAGE = Path(__file__).with_name("page")
_PRESETS = {
    "Discs": [f"disc:{radius}" for radius in (3, 6, 11)],
    "Grids": [f"grid:{side}x{side}" for side in (1, 4, 7, 8, 12, 20)],
    "Digits": [f"digit:{name}" for name in DIGITS],
    "Polyominoes": [f"polyomino:{name}" for name in POLYOMINOES],
}


def site_files() -> dict[str, bytes]:
    """Every file of the site, by its path."""
    page = sorted(path for path in _PAGE.iterdir() if path.suffix in CONTENT_TYPES)
    return {
        **{path.name: path.read_bytes() for path in page},
        **{f"programs/{name}.nca": Program.load(name).data for name in shipped_names()},
        "cell.wasm": read_wasm(cell_path()),
        "catalogue.json": json.dumps(_catalogue()).encode(),
    }


def export(folder: Path, *, overwrite: bool = False) -> int:
    """Write the site into a folder, leaving other files there alone. Returns how many it wrote."""
    files = {folder / name: data for name, data in site_files().items()}
    for path in files:
        make_folder(path.parent)
        check_outputs(path, overwrite=overwrite)
    with uninterrupted():  # Half of a new site and half of an old one would not run.
        for path, data in files.items():
            write_atomically(path, data, overwrite=overwrite)
    return len(files)


def _catalogue() -> dict[str, object]:
    return {
        "programs": {name: _traits(TRAITS[name]) for name in shipped_names()},
        "layouts": {
            group: {name: Layout.of(Layout.parse(name).poses()).to_text() for name in names}
            for group, names in _PRESETS.items()
        },
        "refusals": {int(reason): describe_refusal(reason) for reason in Reason},
        "maxCells": MAX_CELLS,
        "maxProgramBytes": MAX_BYTES,
    }


def _traits(traits: Traits) -> dict[str, object]:
    return {
        "about": traits.about,
        "shapes": [Layout.of(Layout.parse(name).poses()).to_text() for name in traits.shapes],
        "layout": traits.layout,
        "patternChannel": traits.pattern_channel,
    }
