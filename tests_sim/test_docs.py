"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from bench import Program
from bench.cli.main import cli
from tests_sim.manual import blocks, command_lines, has_examples, run_examples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def name(page):
    return page.name


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("page", [page for page in PAGES if any(command_lines(page))], ids=name)
def test_command_lines_use_options_that_exist(page):
    for arguments in command_lines(page):
        command, words = cli, arguments
        while isinstance(command, click.Group) and words and not words[0].startswith("-"):
            command, words = command.get_command(click.Context(command), words[0]), words[1:]
            assert command is not None, arguments
        known = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word.split("=")[0] for word in words if word.startswith("-")} <= known, arguments


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=pytest.mark.train if p.name == "onnx.md" else pytest.mark.slow)
        for p in PAGES
        if has_examples(p)
    ],
    ids=name,
)
def test_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.train
def test_the_example_of_a_dataset_of_ones_own_runs(tmp_path):
    [script] = [b for b in blocks(ROOT / "docs" / "training.md", "sh") if "mkdir letters" in b]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )
    assert Program.load(tmp_path / "letters.nca").labels == ("L", "T", "U")
