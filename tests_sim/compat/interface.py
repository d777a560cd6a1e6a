"""What the cellbench that imports this offers to users' programs and scripts."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import subprocess
import sys

import click

import bench
from bench.cli.main import cli, run

JSON_COMMANDS = [
    "check --emulate digit:4 --program digits --seconds 4 --fault noise --fault upset",
    "check --emulate grid:3x1 --cables 1 --program firefly --seconds 2",
    "list --emulate grid:2x2",
    "flash --emulate grid:2x1 --program digits --yes",
    "program list",
    "program show digits",
    "evaluate polyomino-4",
]


def parameters(function):
    """In order, each as its name, whether it may be positional, and its default if it has one."""
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name != "self"
    ]


def classes():
    """Those that `bench` exports, and those that they hand out, under names of our choice."""
    found = {name: getattr(bench, name) for name in bench.__all__}
    with bench.Swarm.emulate("grid:1x1") as swarm:
        found["swarm.totals"] = type(swarm.totals)
        found["cell.firmware"] = type(swarm.cells[0].firmware)
        found["builder.own"] = type(bench.Builder("b", initial=[0.0]).own)
    return found


def python_names():
    """Each name, with its parameters if it can be called."""
    found = {}
    for name, kind in classes().items():
        made_by_users = name in ("Builder", "Recording", "Reference", "Senses")
        found[name] = parameters(kind) if made_by_users else []
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        for member in (*(field.name for field in fields), *dir(kind)):
            value = getattr(kind, member, None)
            if not member.startswith("_") and not hasattr(
                int if name == "Port" else OSError, member
            ):
                written = inspect.isfunction(value) or inspect.ismethod(value)
                found[f"{name}.{member}"] = parameters(value) if written else []
    with bench.Swarm.emulate("grid:1x1") as swarm:
        for member in ("add", "move", "turn", "remove", "tether", "poses"):
            found[f"swarm.tiles.{member}"] = parameters(getattr(swarm.tiles, member))
    return found


def flags(command=cli, path="cellbench"):
    yield path
    for option in command.params:
        if isinstance(option, click.Option):
            yield from (f"{path} {flag}" for flag in option.opts + option.secondary_opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name), f"{path} {name}")


def pytest_options():
    text = subprocess.check_output([sys.executable, "-m", "pytest", "--help"], text=True)
    return set(re.findall(r"--hil|--cell-[\w-]+|\bcell_\w+", text))


def json_keys(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run([*shlex.split(command), "--json"])
    return _paths(json.loads(printed.getvalue()), "")


def _paths(value, path):
    """Every path through a JSON value, with the type at its end."""
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in _paths(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {path + "[]"} | {key for item in value for key in _paths(item, path + "[]")}
    return {path} if value is None else {path, f"{path}: {type(value).__name__}"}
