"""What was written against the release's manual works with this tree."""

import subprocess

import pytest

from tests_sim.compat import interface
from tests_sim.compat.promises import ROOT, promised
from tests_sim.manual import has_examples, run_examples

pytestmark = pytest.mark.compat

RELEASE = promised()


def test_every_name_and_argument_is_still_there():
    before, now = RELEASE["python"], interface.python_names()
    assert {"Swarm.step", "swarm.tiles.move"} <= before.keys()
    assert before.keys() - now.keys() == set()
    for name, was in before.items():
        now_is = now[name]
        positional = [parameter for parameter in was if parameter[1]]
        assert [p[0] for p in now_is[: len(positional)] if p[1]] == [p[0] for p in positional], name
        defaults, old_defaults = ({p[0]: p[2] for p in call} for call in (now_is, was))
        assert old_defaults.keys() <= defaults.keys(), name
        for parameter, default in defaults.items():
            if parameter not in old_defaults:
                assert default is not None, f"{name} now needs {parameter}"
            elif old_defaults[parameter] is not None:
                assert default == old_defaults[parameter], (name, parameter)


def test_every_command_and_flag_is_still_there():
    assert "cellbench check --emulate" in RELEASE["flags"]
    assert set(RELEASE["flags"]) - set(interface.flags()) == set()


def test_every_option_of_pytest_is_still_there():
    assert {"--hil", "--cell-port", "cell_ports"} <= set(RELEASE["pytest"])
    assert set(RELEASE["pytest"]) - interface.pytest_options() == set()


@pytest.mark.parametrize("command", RELEASE["json"])
def test_json_keeps_its_keys_and_their_types(command):
    assert RELEASE["json"][command]
    assert set(RELEASE["json"][command]) - interface.json_keys(command) == set()


def test_the_examples_of_the_releases_manual_run(tmp_path):
    archive = ["git", "archive", RELEASE["commit"], "README.md", "docs"]
    subprocess.run(["tar", "-x"], input=subprocess.check_output(archive, cwd=ROOT), cwd=tmp_path)
    pages = sorted(filter(has_examples, tmp_path.rglob("*.md")))
    assert len(pages) >= 10
    for page in pages:
        (folder := page.with_suffix(".files")).mkdir()
        run_examples(page, folder)
