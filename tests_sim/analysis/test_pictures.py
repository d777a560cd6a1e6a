"""The GIF and the notebook's picture, read back as pixels."""

import io

import numpy as np
import pytest
from PIL import Image, ImageSequence

from bench import Builder, Recording, Swarm
from bench.cli.main import run

RED, GREEN, AMBER = (255, 0, 0), (0, 255, 0), (255, 190, 0)
CAPTION_PX = 60


def corners():
    """Red in the cell's own north-west corner, and green in its north-east."""
    leds = np.zeros((5, 5, 3))
    leds[0, 0, 0] = leds[0, 4, 1] = 1
    b = Builder("\u202e<i>日本", initial=[0.0], period_ms=20)
    b.next_state(b.own)
    b.show(b.own[0] + leds.ravel())
    return b.build()


def frames(path):
    with Image.open(path) as gif:
        return [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]


def pixels(png):
    return np.array(Image.open(io.BytesIO(png)))


def where(picture, colour):
    """The x and y of each pixel of this colour among the tiles."""
    return np.argwhere((picture[:-CAPTION_PX] == colour).all(axis=2))[:, ::-1]


def gif_of(path, *options):
    assert run(["replay", str(path), "--gif", f"{path}.gif", "--overwrite", *options]) in (0, 1)
    return frames(f"{path}.gif")


@pytest.mark.parametrize(
    ("arrow", "towards"), [("^", [1, 0]), (">", [0, 1]), ("v", [-1, 0]), ("<", [0, -1])]
)
def test_leds_turn_with_the_tile_in_all_three_pictures(tmp_path, arrow, towards):
    with Swarm.emulate(arrow, program=corners(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(0.1)
        live = pixels(swarm._repr_png_())
    recording = Recording(tmp_path / "run.mcap")
    np.testing.assert_array_equal(pixels(recording.at(recording.end_s)._repr_png_()), live)
    np.testing.assert_array_equal(gif_of(tmp_path / "run.mcap")[-1], live)
    assert np.sign(where(live, GREEN).mean(0) - where(live, RED).mean(0)).tolist() == towards


def test_a_moved_tile_is_drawn_where_it_lay_at_the_time(tmp_path):
    with Swarm.emulate("^^", program=corners(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(0.5)
        swarm.tiles.move(swarm.cell("1,0").id, 0, 1)
        swarm.run(1)
    first, *_, last = gif_of(tmp_path / "run.mcap", "--from", "0.2", "--speed", "5")
    (wide, flat), (narrow, tall) = (np.ptp(where(frame, RED), axis=0) for frame in (first, last))
    assert (wide, flat) == (tall, narrow)
    assert wide > 5 * flat


def test_span_and_speed_set_the_length(eventful):
    assert len(gif_of(eventful[0], "--from", "1", "--to", "3", "--speed", "4")) == 1 + 13
    with Image.open(f"{eventful[0]}.gif") as gif:
        assert (gif.info["duration"], gif.info["loop"]) == (40, 0)
    assert len(gif_of(eventful[0], "--from", "2", "--to", "2")) == 1


@pytest.mark.parametrize(("port", "along"), [("E", "y"), ("S", "x")])
def test_a_finding_lights_its_edge_from_its_time_on(tmp_path, port, along):
    with Swarm.emulate("^^\n^.", program=corners(), record=tmp_path / "run.mcap") as swarm:
        swarm.inject(f"noise:0,0:{port}")
        swarm.run(2.5)
    recording = Recording(tmp_path / "run.mcap")
    [finding] = recording.findings
    before, after = (pixels(recording.at(finding.time_s + d)._repr_png_()) for d in (-0.01, 0))
    assert len(where(before, AMBER)) == 0
    lit, corner = where(after, AMBER), where(after, RED).min(axis=0)
    assert "xy"[np.ptp(lit, axis=0).argmax()] == along
    assert 45 < (lit.min(axis=0) - corner)["yx".index(along)] < 65


def test_a_cell_that_went_with_a_finding_leaves_a_marked_outline(tmp_path):
    with Swarm.emulate("^.^", program=corners(), record=tmp_path / "run.mcap") as swarm:
        swarm.inject("unplug:2,0")
        swarm.run(2.5)
    [frame] = gif_of(tmp_path / "run.mcap", "--from", str(swarm.now))
    assert np.ptp(where(frame, AMBER), axis=0).min() > 60
    assert where(frame, AMBER)[:, 0].min() > where(frame, GREEN)[:, 0].max() + 60


def test_a_flash_of_one_update_is_in_a_frame(tmp_path):
    with Swarm.emulate("grid:1x1", program="firefly", record=tmp_path / "run.mcap") as swarm:
        swarm.run(8)
    flashes = Recording(tmp_path / "run.mcap").table()["state"][:, 1].sum()
    shown = [len(where(frame, RED)) > 0 for frame in gif_of(tmp_path / "run.mcap", "--speed", "4")]
    assert sum(shown) == flashes >= 3


def test_more_colours_than_a_gif_holds_come_out_close(tmp_path):
    b = Builder("noise", initial=[0.0])
    b.next_state(b.own)
    b.show(b.random(75))
    with Swarm.emulate("grid:4x4", program=b.build(), record=tmp_path / "run.mcap") as swarm:
        swarm.run(0.1)
        exact = pixels(swarm._repr_png_())
    [frame] = gif_of(tmp_path / "run.mcap", "--from", str(swarm.now))
    assert 0 < np.abs(frame.astype(int) - exact).mean() < 5


def test_tiles_too_far_apart_get_a_line_and_no_file(tmp_path, capsys):
    with Swarm.emulate("grid:1x1", program=corners(), record=tmp_path / "run.mcap") as swarm:
        swarm.tiles.add(9000, 9000)
        swarm.run(0.3)
        with pytest.warns(UserWarning, match="too large"):
            assert swarm._repr_png_() is None
    for kind in ("--gif", "--viewer"):
        outputs = ["--npz", str(tmp_path / "a"), kind, str(tmp_path / "b")]
        assert run(["replay", str(tmp_path / "run.mcap"), *outputs]) == 2
        assert "9,001 × 9,001 places" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["run.mcap"]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--gif out --speed 0.001", "too large to make"),
        ("--gif out --speed 0", "--speed"),
        ("--gif out --speed nan", "--speed"),
        ("--gif out --to 60", "outside the run"),
        ("--viewer out --from 3 --to 2", "after --to"),
        ("--gif out --viewer out", "different files"),
        ("--gif kept", "exists already"),
        ("--viewer kept", "exists already"),
        ("--csv out --speed 2", "needs --gif"),
        ("--from 1", "choose what to export"),
    ],
)
def test_bad_options_get_one_line(eventful, tmp_path, monkeypatch, capsys, options, says):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("precious")
    assert run(["replay", str(eventful[0]), *options.split()]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert says in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_an_interrupted_gif_leaves_the_old_file(eventful, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "old.gif").write_text("precious")
    monkeypatch.setattr("bench.analysis.film.Lights.advance", interrupt)
    assert run(["replay", str(eventful[0]), f"--gif={tmp_path}/old.gif", "--overwrite"]) > 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.viewers
def test_ipython_shows_a_picture_and_plain_text_only(eventful):
    from IPython.core.formatters import DisplayFormatter

    for shown in (eventful[1], Recording(eventful[0]).at(2)):
        assert set(DisplayFormatter().format(shown)[0]) == {"image/png", "text/plain"}
