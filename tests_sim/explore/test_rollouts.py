"""The search of roll-outs finds nothing in the bench as it is, and does find planted bugs."""

import json
import runpy

import pytest

from bench.cli.main import run
from bench.explore import rollouts
from bench.explore.rollouts import Story, Trouble, play
from bench.explore.search import examine_roll_out, seeds, shrunk
from bench.flash.restarts import Restarts
from bench.flash.rollout import RollOut


@pytest.mark.parametrize(
    "count", [pytest.param(8, marks=pytest.mark.slow), pytest.param(1000, marks=pytest.mark.full)]
)
def test_no_roll_out_strands_a_tile(count, capsys, tmp_path):
    assert (
        run(["explore", "--tables=0", f"--roll-outs={count}", f"--out={tmp_path}", "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["roll_outs"] == count


def test_the_stories_have_every_trouble():
    stories = [rollouts.draw(seed) for seed in seeds(0, 100)]
    kinds = {trouble.kind for story in stories for trouble in story.troubles}
    assert kinds == {"power", "flash", "lift", "noise", "kill"}
    assert {story.flaw for story in stories} == {None, "WRONG", "HANGS", "MUTE"}
    assert any(story.rollback for story in stories)


def test_a_bench_that_confirms_without_a_test_is_found_out_and_shrunk(monkeypatch, tmp_path):
    story = Story(1, "^^^", flaw="WRONG", troubles=(Trouble("noise", 0, 9.0, 0.1),))
    with monkeypatch.context() as patch:
        patch.setattr(RollOut, "_test", lambda *_: None)
        patch.setattr(RollOut, "_test_a_link", lambda *_: None)
        patch.setattr(rollouts, "draw", lambda _: story)
        small, wrong = rollouts.examine(1, shrinks=True)
        assert "would start first" in wrong
        assert small == Story(1, "^^", flaw="WRONG")
        failure = shrunk(examine_roll_out(1).failure, None, tmp_path)
        assert (failure.cells, failure.is_shrunk) == (2, True)
        assert str(failure.objection) == f"roll-out: {wrong}"
        (tmp_path / "test.py").write_text(failure.test)
        test = runpy.run_path(tmp_path / "test.py")["test_roll_out"]
        with pytest.raises(AssertionError):
            test()
    test()


def test_a_second_run_that_ignores_a_trial_under_way_is_found_out(monkeypatch):
    story = Story(1, "^^", troubles=(Trouble("kill", 0, 1.8, 0.1),))
    assert play(story) is None
    monkeypatch.setattr(Restarts, "end_trials", lambda *_: [])
    assert "still trying another" in play(story)


def test_a_tile_that_loses_power_just_as_it_keeps_the_image_is_named_with_that_build():
    assert play(rollouts.draw(226010632)) is None


def test_a_tile_that_a_killed_run_left_muted_is_waited_for():
    assert play(rollouts.draw(1578930817)) is None
