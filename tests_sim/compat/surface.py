"""Prints, as JSON, what the cellbench that runs it offers to programs."""

import dataclasses
import inspect
import json

import click

import bench
from bench.cli.main import cli
from bench.program import Value


def parameters(function):
    """In order, each as its name, whether it may be positional, and its default if it has one."""
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in (*fields, *dir(kind)):
        member = getattr(kind, name, None)
        if not name.startswith("_"):
            written = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{kind.__name__}.{name}", parameters(member) if written else []


def flags(command, path):
    yield path
    for option in command.params:
        if isinstance(option, click.Option):
            yield from (f"{path} {flag}" for flag in option.opts + option.secondary_opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name), f"{path} {name}")


if __name__ == "__main__":
    kinds = [Value, *(getattr(bench, name) for name in bench.__all__)]
    calls = {name: call for kind in kinds if inspect.isclass(kind) for name, call in members(kind)}
    calls["Builder"] = parameters(bench.Builder)
    print(json.dumps({"names": [*bench.__all__, *flags(cli, "cellbench")], "calls": calls}))
