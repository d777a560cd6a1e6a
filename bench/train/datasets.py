"""Datasets: a shape for each class, built in or from a folder of layout files."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from bench.errors import InputError, cause
from bench.layout import DIGITS, POLYOMINOES, Layout
from bench.layout.wiring import pieces_of

MAX_CLASSES = 64
MAX_SHAPE_CELLS = 64
# Hidden files, what Windows and editors leave in a folder, a README, and what `train` writes.
_NO_CLASS = re.compile(
    r"\..*|thumbs\.db|desktop\.ini|readme(\..*)?|.*(~|\.bak|\.nca|\.checkpoint|\.loss\.png)",
    re.IGNORECASE,
)

Shape = tuple[tuple[int, int], ...]


def rotated(shape: Shape, turns: int) -> Shape:
    """The shape after clockwise quarter-turns, in the top-left corner, its cells in order."""
    for _ in range(turns % 4):
        shape = tuple((-y, x) for x, y in shape)
    left, top = min(x for x, _ in shape), min(y for _, y in shape)
    return tuple((x - left, y - top) for x, y in shape)


@dataclass(frozen=True)
class Dataset:
    """One shape for each class. Unless it is `upright`, each cell may lie any way round."""

    name: str
    labels: tuple[str, ...]
    shapes: tuple[Shape, ...]
    upright: bool = False

    @property
    def source(self) -> str:
        """Its name, in a form that is never taken for another, built-in dataset."""
        built_in = DATASETS.get(self.name, self)
        is_same = (built_in.labels, built_in.shapes) == (self.labels, self.shapes)
        return self.name if is_same else f"./{self.name}"

    @property
    def turns(self) -> int:
        """How many ways round a cell may lie."""
        return 1 if self.upright else 4

    @cached_property
    def first_twin(self) -> tuple[int, ...]:
        """For each class, the first class that no cell can tell from it; most often itself."""
        forms = [
            min(sorted(rotated(shape, turn)) for turn in range(self.turns)) for shape in self.shapes
        ]
        return tuple(forms.index(form) for form in forms)

    @property
    def twins(self) -> list[tuple[str, str]]:
        """The pairs of labels that name the same shape."""
        return [
            (self.labels[first], self.labels[index])
            for index, first in enumerate(self.first_twin)
            if first != index
        ]


def _dataset(name: str, layouts: Mapping[str, Layout], upright: bool = False) -> Dataset:
    shapes = tuple(tuple((t.x, t.y) for t in layout.tiles) for layout in layouts.values())
    return Dataset(name, tuple(layouts), shapes, upright)


DATASETS = {
    dataset.name: dataset
    for dataset in (
        _dataset("digits-upright", DIGITS, upright=True),
        _dataset("digits", DIGITS),
        _dataset("digits-symmetric", {k: v for k, v in DIGITS.items() if k != "9"}),
        _dataset("polyomino-4", {k: v for k, v in POLYOMINOES.items() if len(v) <= 4}),
        _dataset("polyomino-5", POLYOMINOES),
    )
}


def load_dataset(name_or_folder: str) -> Dataset:
    """A built-in dataset, or a folder in which each layout file is a class named by its stem."""
    if name_or_folder in DATASETS:
        return DATASETS[name_or_folder]
    folder = Path(name_or_folder)
    layouts: dict[str, Layout] = {}
    for path in _class_files(name_or_folder):
        label = unicodedata.normalize("NFC", path.stem)  # macOS may store an accent apart.
        if label in layouts:
            raise InputError(f"{path}: another file is called {label} too; rename one of them")
        layouts[label] = _read_shape(path)
    return _dataset(folder.resolve().name, layouts)


def _class_files(folder: str) -> list[Path]:
    try:
        if not folder or not Path(folder).is_dir():
            raise InputError(
                f"{folder or repr(folder)}: no such dataset; give a folder of layout files, "
                f"or one of {', '.join(DATASETS)}"
            )
        named = (p for p in Path(folder).iterdir() if not _NO_CLASS.fullmatch(p.name))
        # A broken link is kept, to be reported: its class must not go missing unnoticed.
        files = (p for p in named if p.is_file() or not p.exists())
        paths = sorted(islice(files, MAX_CLASSES + 1))
    except OSError as error:
        raise InputError(f"{folder}: cannot read the dataset: {cause(error)}") from None
    if not 2 <= len(paths) <= MAX_CLASSES:
        raise InputError(f"{folder}: a dataset needs 2 to {MAX_CLASSES} layout files, one a class")
    return paths


def _read_shape(path: Path) -> Layout:
    layout = Layout.parse(path)
    if len(layout) > MAX_SHAPE_CELLS:
        raise InputError(f"{path}: {len(layout)} cells; the limit for a class is {MAX_SHAPE_CELLS}")
    if len(pieces_of(layout.tiles)) > 1:
        raise InputError(
            f"{path}: the shape is in pieces, which cannot hear each other; join them edge to edge"
        )
    return layout
