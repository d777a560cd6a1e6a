"""Reads the examples out of a manual's pages, and runs them."""

import contextlib
import re
import shlex
import subprocess
import sys

from bench.cli.main import COMMANDS, run


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def command_lines(page):
    """The arguments of each `cellbench` command in the page's shell blocks."""
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            line = line.removeprefix("python3 run.py ")
            if line.startswith("cellbench "):
                words = shlex.split(re.split(r" [|&>$]", line)[0], comments=True)[1:]
                is_whole = words and words[0] in (*COMMANDS, "--version")
                yield words if is_whole else ["monitor", *words]


def needs_nothing(arguments):
    """Whether a command line ends by itself, without hardware, extras or the reader's files."""
    if arguments[0] in ("check", "list", "flash"):
        return "--emulate" in arguments
    if arguments[0] == "evaluate":
        return not arguments[1].endswith(".nca")
    return arguments[0] in ("program", "replay") or "--export" in arguments


def has_examples(page):
    """The tutorial is left out, since its steps build on each other."""
    examples = blocks(page, "python") or any(map(needs_nothing, command_lines(page)))
    return bool(examples) and page.name != "tutorial.md"


def run_examples(page, folder):
    with contextlib.chdir(folder):
        for number, source in enumerate(blocks(page, "python")):
            path = folder / f"test_example_{number}.py"
            path.write_text(source, "utf-8")
            runner = ["-m", "pytest"] if "def test_" in source else []
            done = subprocess.run([sys.executable, *runner, path], capture_output=True, text=True)
            assert done.returncode == 0, f"{page.name}: {done.stdout}{done.stderr}"
        for arguments in filter(needs_nothing, command_lines(page)):
            answer = ["--yes"] if arguments[0] == "flash" else []
            status = run(arguments + answer)
            assert status == ("--fault" in arguments), f"{page.name}: {arguments} gave {status}"
