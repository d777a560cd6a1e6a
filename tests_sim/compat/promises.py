"""What the release promised. At a release, `python -m tests_sim.compat.promises COMMIT` notes it.

A name, flag or key counts as promised if the manual shows it as code.
"""

import functools
import json
import re
import sys
from pathlib import Path

from tests_sim.compat import interface, samples

ROOT = Path(__file__).parents[2]
PATH = ROOT / "fixtures" / "release.json"
# The pages that describe a class, besides docs/python-api.md.
PAGES = {
    "Builder": "programs",
    "builder": "programs",
    "Program": "programs",
    "Recording": "analysis",
    "Finding": "checking",
}


def promised():
    return json.loads(PATH.read_text("utf-8"))


@functools.cache
def _words_of_code(*pages):
    text = "\n".join(page.read_text("utf-8") for page in pages)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))
    return {*re.findall(r"\w+", code), *re.findall(r"-[\w-]+", code)}


def _python_names():
    for name, parameters in interface.python_names().items():
        pages = {"python-api", PAGES.get(name.partition(".")[0], "python-api")}
        words = _words_of_code(*(ROOT / "docs" / f"{page}.md" for page in sorted(pages)))
        if name.rpartition(".")[2] in words:
            yield name, [each for each in parameters if each[1] or each[0] in words]


def _of_this_tree(commit):
    anywhere = _words_of_code(ROOT / "README.md", *ROOT.glob("docs/*.md"))

    def shown(names):
        last_words = {n: re.findall(r"[\w-]+", n.partition(":")[0])[-1:] for n in names}
        return sorted(name for name, last in last_words.items() if anywhere.issuperset(last))

    return {
        "commit": commit,
        "python": dict(sorted(_python_names())),
        "flags": shown(interface.flags()),
        "pytest": shown(interface.pytest_options()),
        "json": {
            command: shown(interface.json_keys(command)) for command in interface.JSON_COMMANDS
        },
        "samples": {name: samples.read(name) for name in samples.names()},
    }


def _as_text(value, depth=0):
    """JSON with a line for each name, flag, key and value."""
    if isinstance(value, dict):
        lines = [f"{json.dumps(key)}: {_as_text(item, depth + 1)}" for key, item in value.items()]
        start, end = "{}"
    elif isinstance(value, list) and depth < 3 and value and isinstance(value[0], str):
        lines, (start, end) = list(map(json.dumps, value)), "[]"
    else:
        return json.dumps(value)
    indent = "\n" + " " * depth
    return start + ",".join(f"{indent} {line}" for line in lines) + indent + end


if __name__ == "__main__":
    PATH.write_text(_as_text(_of_this_tree(sys.argv[1])) + "\n", "utf-8")
