"""Reads the examples out of a manual's pages."""

import re
import shlex

from bench.cli.main import COMMANDS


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
