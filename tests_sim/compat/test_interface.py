"""What was written against the release works with this tree: names, flags, keys and examples."""

import json
import re
import shlex
from pathlib import Path

import pytest

from tests_sim.manual import blocks, command_lines, needs_nothing

pytestmark = pytest.mark.compat

PAGES_WITH_EXAMPLES = [
    "README.md",
    *(f"docs/{name}.md" for name in ("checking", "emulator", "flashing", "programs")),
    *(f"docs/{name}.md" for name in ("python-api", "recording-format", "testing", "training")),
    "docs/web.md",
]


def test_every_name_argument_and_flag_is_still_there(old, new):
    script = Path(__file__).with_name("surface.py")
    before, now = (json.loads(host.python(script)) for host in (old, new))
    assert {"Swarm", "cellbench fleet name --clear"} <= set(before["names"])
    assert set(before["names"]) - set(now["names"]) == set()
    assert before["calls"].keys() - now["calls"].keys() == set()
    for name, was in before["calls"].items():
        now_is = now["calls"][name]
        positional = [parameter for parameter in was if parameter[1]]
        assert [p[0] for p in now_is[: len(positional)] if p[1]] == [p[0] for p in positional], name
        defaults, old_defaults = ({p[0]: p[2] for p in call} for call in (now_is, was))
        assert old_defaults.keys() <= defaults.keys(), name
        for parameter, default in defaults.items():
            if parameter not in old_defaults:
                assert default is not None, f"{name} now needs {parameter}"
            elif old_defaults[parameter] is not None:
                assert default == old_defaults[parameter], (name, parameter)


def test_every_option_of_pytest_is_still_there(old, new):
    before, now = (
        set(re.findall(r"--hil|--cell-\w+|\bcell_\w+", host.python("-m", "pytest", "--help")))
        for host in (old, new)
    )
    assert {"--hil", "--cell-port", "cell_ports"} <= before <= now


def keys(value, path=""):
    """Every path through a JSON value, with the type at its end."""
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {path + "[]"} | {key for item in value for key in keys(item, path + "[]")}
    return {path} if value is None else {path, f"{path}: {type(value).__name__}"}


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("check --emulate digit:4 --program digits --seconds 4 --fault noise --fault upset", 1),
        ("list --emulate grid:2x2", 0),
        ("flash --emulate grid:2x1 --program digits --yes", 0),
        ("program list", 0),
        ("program show digits", 0),
        ("evaluate polyomino-4", 0),
    ],
)
def test_json_keeps_its_keys_and_their_types(command, status, old, new):
    before, now = (
        keys(json.loads(host.cellbench(*shlex.split(command), "--json", status=status)))
        for host in (old, new)
    )
    assert before
    assert before - now == set()


def test_no_page_with_an_example_is_left_out(release_tree):
    assert [
        str(page.relative_to(release_tree))
        for page in (release_tree / "README.md", *sorted(release_tree.glob("docs/*.md")))
        if blocks(page, "python") or any(map(needs_nothing, command_lines(page)))
    ] == PAGES_WITH_EXAMPLES


@pytest.mark.parametrize("name", PAGES_WITH_EXAMPLES)
def test_the_examples_of_the_releases_manual_run(name, release_tree, new):
    page = release_tree / name
    for number, source in enumerate(blocks(page, "python")):
        path = new.folder / f"test_example_{number}.py"
        path.write_text(source, "utf-8")
        new.python(*(["-m", "pytest"] if "def test_" in source else []), path)
    for arguments in filter(needs_nothing, command_lines(page)):
        answer = ["--yes"] if arguments[0] == "flash" else []
        new.cellbench(*arguments, *answer, status=int("--fault" in arguments))
