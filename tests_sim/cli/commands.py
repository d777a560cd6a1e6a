"""Every command, found from click, and a small job for each. A new one must be listed here."""

from dataclasses import dataclass
from pathlib import Path

import click

from bench.cli.main import COMMANDS, cli
from tests_sim.decode import captures

RECORDING = Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap"
STRUCK = Path(__file__).with_name("struck.py")
CELL_ID = "00000000000000AB"


def all_commands():
    """By name, as in "fleet export"."""
    found = {}

    def add(name, command):
        if not isinstance(command, click.Group):
            found[name] = command
        for inner, each in getattr(command, "commands", {}).items():
            add(f"{name} {inner}", each)

    for name in COMMANDS:
        add(name, cli.get_command(click.Context(cli), name))
    return found


@dataclass(frozen=True)
class Job:
    """`{ports}` and the like in `arguments` are filled in.

    The job is struck at `moment`: a function, and a condition on its arguments `a`. By default
    that is its first output. Once stopped there, it must still say `says` and leave `leaves`.
    """

    arguments: str = ""
    moment: tuple[str, str] = ("", "True")
    says: str = ""
    leaves: str = ""
    serves: bool = False
    prints: bool = True
    """Whether it has anything for standard output."""
    tier: str = "slow"


JOBS = {
    "monitor": Job(
        "{ports}", ("bench.tui.window:Window.redraw", "a[0].worker.latest.ready"), serves=True
    ),
    "list": Job("{ports}", ("bench.swarm:Swarm.wait", "a[0].cells")),
    "init": Job("{ports}", ("bench.swarm:Swarm.settle", "True")),
    "check": Job(
        "{ports} --tap --seconds 3 --fault drop@0 --record run.mcap",
        ("bench.swarm:Swarm.take_notices", "a[0].findings"),
        says="FAIL: 1 finding",
        leaves="run.mcap",
    ),
    "replay": Job(
        "{recording} --npz first.npz --csv second.csv",
        ("bench.analysis.export:write_csv", "True"),
        leaves="first.npz",
    ),
    "explore": Job(
        "--tables 2 --seed 1 --no-shrink",
        ("bench.cli.explore:_Results.add", "True"),
        says="verdicts",
    ),
    "decode": Job("{capture}"),
    "flash": Job(
        "{ports} --program firefly --force --yes",
        ("bench.cli.flash_display:Display.update", "a[1].stage == 'loading'"),
        says="interrupted while",
    ),
    "fleet list": Job("--json"),
    "fleet name": Job(f"{CELL_ID} corner", prints=False),
    "fleet blink": Job("0,0 {ports} --seconds 1", ("bench.swarm:Cell.blink", "True"), prints=False),
    "fleet history": Job("--json"),
    "fleet health": Job("--json"),
    "fleet note": Job(f"{CELL_ID} cleaned", prints=False),
    "fleet retire": Job(CELL_ID, prints=False),
    "fleet forget": Job("--before 2020-01-01", prints=False),
    "fleet restart": Job("{ports}", ("bench.swarm:Cell.reboot", "True"), prints=False),
    "fleet export": Job(),
    "fleet key export": Job("carried.key", prints=False, leaves="carried.key"),
    "fleet key import": Job("{key}", prints=False),
    "program list": Job(),
    "program show": Job("firefly"),
    "program import": Job("{model} -o model.nca", leaves="model.nca", tier="train"),
    "train": Job(
        "polyomino-4 --iterations 3 -o shapes.nca",
        ("bench.train.trainer:Trainer.step", "a[0].iteration == 1"),
        says="--resume",
        leaves="shapes.[cn]*",  # The checkpoint, or the program if the run went on to its end.
        tier="train",
    ),
    "evaluate": Job("digits --steps 2 --trials 1"),
    "emulate": Job(
        "grid:1x1", ("bench.rigs.emulator.terminals:Terminals.serve", "True"), serves=True
    ),
    "web": Job("--no-open --port 0", serves=True),
    "doctor": Job(),
    "bringup": Job(
        "{port} --no-questions --skip clock --skip flash",
        ("bench.swarm:Swarm.load", "True"),
        says="UNFINISHED",
        leaves="bringup-*.txt",
    ),
    "agent": Job("--lab {lab} --name {unique} {ports}", serves=True, prints=False, tier="lab"),
    "server": Job("--listen 127.0.0.1:0", serves=True, tier="lab"),
}


def write_capture(folder):
    path = folder / "capture.vcd"
    path.write_text(captures.vcd({"tx": captures.link(captures.some_frames())}))
    return path


def write_model(folder):
    import onnx

    text = """<ir_version: 9, opset_import: ["": 18]>
        g (float[1,2,4,4] x) => (float[1,2,4,4] y) { y = Tanh(x) }"""
    onnx.save(onnx.parser.parse_model(text), folder / "model.onnx")
    return folder / "model.onnx"
