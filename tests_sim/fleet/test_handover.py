"""`--report` and `--junit` say what the verdict says, and names stay text in them."""

import json
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from bench.cli.main import run
from bench.fleet import Inventory

NAME = "<script>&\"'</svg>]]>"
CELLS = ["--emulate", "grid:3x2", "--seed", "5"]
FILES = ["--report", "run.html", "--junit", "run.xml"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture
def judged(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def judged(*arguments):
        capsys.readouterr()
        status = run([*arguments, *FILES, "--overwrite", "--json"])
        page = Page((tmp_path / "run.html").read_text("utf-8"))
        suite = ElementTree.parse("run.xml").find("testsuite")
        return status, json.loads(capsys.readouterr().out), page, suite

    return judged


def counts(suite):
    return [int(suite.get(name)) for name in ("tests", "failures", "errors", "skipped")]


def test_a_failure_is_handed_over_with_its_place_and_the_way_to_repeat_it(judged):
    status, facts, page, suite = judged("check", *CELLS, "--seconds", "0.3")
    assert (status, counts(suite)) == (0, [7, 0, 0, 0])
    assert "PASS: no findings" in page.text
    cell_id = facts["cells"][4]["id"]
    Inventory().set_name(cell_id, NAME)

    options = ["--seconds", "3", "--fault", "noise=0.2:1,1@0.5", "--program", "firefly"]
    status, facts, page, suite = judged("check", *CELLS, *options, "--record", "run.mcap")
    assert (status, counts(suite)) == (1, [7, 1, 0, 0])
    where = f"link: {cell_id} ({NAME}) at 1,1, port"
    assert suite.find(f"testcase[@name='{cell_id}']/failure").get("message").startswith(where)
    for words in (where, facts["date"][:10], *facts["builds"], "firefly", facts["repeat"]):
        assert words in page.text
    assert not [tag for tag, given in page.tags if tag == "script" or {"src", "href"} & {*given}]
    assert sum(given.get("class") == "bad" for _, given in page.tags) == 2

    _, replayed, same_page, _ = judged("replay", "run.mcap")
    assert (replayed, same_page.text) == (facts, page.text)
    _, again, *_ = judged(*shlex.split(facts["repeat"])[1:])
    assert {**again, "date": None} == {**facts, "date": None}


def test_an_undecided_run_is_an_error_and_passes_no_tile(judged):
    status, _, page, suite = judged(
        "check", "--emulate", "#", "--seconds", "0.01", "--program", "life"
    )
    assert (status, counts(suite)) == (3, [2, 0, 1, 1])
    assert "UNDECIDED" in page.text


def test_a_missing_tile_is_a_failed_test(judged):
    status, facts, _, suite = judged(
        "check", *CELLS, "--seconds", "1", "--fault", "flip:1,0@before"
    )
    (gap,) = [spot for spot in facts["map"] if spot["missing"]]
    assert (status, gap["x"], gap["y"], counts(suite)) == (1, 1, 0, [7, 1, 0, 0])
    assert suite.find(f"testcase[@name='{gap['cell']}']/failure") is not None


def test_a_failed_check_draws_the_link_and_a_large_table_in_part(capsys):
    assert (
        run(["check", "--emulate", "grid:14x1", "--seconds", "0.3", "--fault", "cut:13,0@before"])
        == 1
    )
    lines = capsys.readouterr().out.splitlines()
    at = next(n for n, line in enumerate(lines) if "XX" in line)
    assert lines[at - 1].split() == [str(x) for x in range(5, 14)]
    assert lines[at].split()[-2] == "XX"
    assert max(map(len, lines[at - 1 : at + 3])) <= 80
