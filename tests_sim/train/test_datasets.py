"""The built-in datasets, folders of layouts, and the pool and glyphs made from them."""

from dataclasses import replace

import numpy as np
import pytest

from bench.errors import InputError
from bench.layout import Pose, neighbour_table
from bench.train.datasets import DATASETS, Dataset, load_dataset
from bench.train.export import glyphs
from bench.train.pool import Pool
from bench.train.recipe import Recipe


@pytest.mark.parametrize(
    ("name", "classes", "cells", "twins"),
    [
        ("digits", 10, 103, [("6", "9")]),
        ("digits-upright", 10, 103, []),
        ("digits-symmetric", 9, 91, []),
        ("polyomino-4", 11, 1 + 2 + 2 * 3 + 7 * 4, []),
        ("polyomino-5", 29, 1 + 2 + 2 * 3 + 7 * 4 + 18 * 5, []),
    ],
)
def test_the_built_in_datasets_are_the_papers(name, classes, cells, twins):
    dataset = load_dataset(name)
    assert (len(dataset.labels), sum(map(len, dataset.shapes))) == (classes, cells)
    assert dataset.twins == twins


def test_a_folder_has_a_class_for_each_visible_file(shapes):
    (shapes / ".DS_Store").write_bytes(b"\0\1")
    (shapes / "old").mkdir()
    (shapes / "post.txt").write_bytes("#\r\n#\r\n#\r\n".encode("utf-16"))
    dataset = load_dataset(str(shapes))
    assert (dataset.name, dataset.labels) == ("shapes", ("bar", "corner", "pair", "post"))
    assert dataset.shapes[1] == ((0, 0), (0, 1), (1, 1))
    assert dataset.twins == [("bar", "post")]


def test_what_systems_editors_and_training_leave_in_a_folder_is_no_class(shapes):
    litter = ["Thumbs.db", "desktop.ini", "README.md", "bar.txt~", "bar.bak"]
    for name in [*litter, "x.nca", "x.checkpoint", "x.loss.png"]:
        (shapes / name).write_bytes(b"\xd0\xcf")
    assert load_dataset(str(shapes)).labels == ("bar", "corner", "pair")


def test_a_label_is_the_same_however_its_accent_is_stored(shapes):
    (shapes / "carre\u0301.txt").write_text("##\n##\n")
    assert "carr\u00e9" in load_dataset(str(shapes)).labels


def test_a_broken_link_is_reported_and_not_left_out(shapes):
    (shapes / "ring.txt").symlink_to("moved.txt")
    with pytest.raises(InputError, match=r"ring\.txt: cannot read"):
        load_dataset(str(shapes))


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"gap.txt": "#.\n.#"}, "gap.txt: the shape is in pieces"),
        ({"long.txt": "#" * 65}, "long.txt: 65 cells"),
        ({"bar.layout": "#"}, "another file is called bar"),
        ({"notes.md": "My shapes"}, "notes.md"),
        ({f"{n}.txt": "#" for n in range(62)}, "2 to 64 layout files"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(shapes, files, complaint):
    for name, text in files.items():
        (shapes / name).write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_dataset(str(shapes))


@pytest.mark.parametrize("name", ["", "digit", "a\0b", "x" * 5000])
def test_an_unknown_dataset_is_refused(name):
    with pytest.raises(InputError, match="dataset"):
        load_dataset(name)


def test_a_glyph_is_its_shape_centred_or_shrunk_to_fit():
    def drawn(glyph):
        return "/".join("".join(".#"[int(led.any())] for led in row) for row in glyph)

    assert drawn(glyphs(DATASETS["digits"])[4]) == ".#.#./.#.#./.###./...#./...#."
    line = Dataset("line", ("long",), (tuple((x, 0) for x in range(12)),))
    assert drawn(glyphs(line)[0]) == "...../...../#####/...../....."


@pytest.mark.parametrize(("name", "turns"), [("digits", {0, 1, 2, 3}), ("digits-upright", {0})])
def test_a_batch_is_wired_as_tiles_with_those_turns_would_be(name, turns):
    dataset, rng = DATASETS[name], np.random.default_rng(0)
    pool = Pool(dataset, Recipe(), rng)
    batch = pool.draw(rng)
    poses = []
    for sample, slot, index in zip(batch.samples, batch.slots, batch.classes, strict=True):
        x, y = dataset.shapes[index][slot]
        poses.append(Pose(x + 10 * sample, y, pool.turns[sample, slot]))
    assert {pose.turn for pose in poses} == turns
    assert np.array_equal(batch.inputs[:-1, 1:], neighbour_table(poses) % (len(poses) + 1))
    assert not batch.states[-1].any()


@pytest.mark.parametrize(("fresh", "replacement"), [(0.25, 0.0), (0.0, 0.5), (0.25, 0.5)])
def test_fresh_samples_forget_their_state_and_replaced_ones_keep_some(fresh, replacement):
    recipe = replace(Recipe(), batch=200, fresh=fresh, replacement=replacement)
    rng = np.random.default_rng(0)
    pool = Pool(DATASETS["digits"], recipe, rng)
    pool.states[..., 1] = 0.5
    before = pool.classes.copy()
    batch = pool.draw(rng)
    remembering = np.unique(batch.samples[batch.states[:-1, 1] == 0.5])
    assert len(remembering) == 200 * (1 - fresh)
    reshaped = (pool.classes != before)[remembering].sum()
    assert reshaped == pytest.approx(200 * replacement * 0.9, abs=10 * replacement * 2)
    assert (batch.states[:-1, 0] == 1).all()
