"""Everything that the user can ask for. Keys, palette, menu and help are all made from this."""

from dataclasses import dataclass

from bench.tui.widgets.top_bar import PAGES

TILES = frozenset({"emulated"})
LIVE = TILES | {"serial", "lab"}
REPLAY = frozenset({"replay"})
ANY = LIVE | REPLAY


@dataclass(frozen=True)
class Command:
    """`name` is a method of the controls, `key` is as printed, `short` puts it in the key bar."""

    name: str
    key: str
    title: str
    kinds: frozenset[str]
    short: str = ""


GROUPS = {
    "Cells": (
        Command("pause", "space", "Pause or resume", LIVE, "Pause"),
        Command("step", ".", "Step once, in lockstep", LIVE, "Step"),
        Command("load", "l", "Load a program", LIVE, "Load"),
        Command("flash", "F", "Flash", LIVE, "Flash"),
        Command("blink", "b", "Blink", LIVE),
        Command("light", "w", "Light up what is wrong", LIVE),
        Command("press", "p", "Press", LIVE),
        Command("plant", "s", "Plant a seed", LIVE),
        Command("tilt", "i", "Tilt the table", LIVE),
        Command("name", "n", "Name", LIVE),
        Command("reboot", "R", "Reboot", LIVE),
        Command("record", "r", "Start or stop recording", LIVE, "Record"),
        Command("fault", "f", "Inject a fault", LIVE, "Fault"),
        Command("heal", "h", "Heal the injected faults", LIVE, "Heal"),
    ),
    "Emulated tiles": (
        Command("turn", "t", "Turn clockwise", TILES, "Turn"),
        Command("turn_back", "T", "Turn anticlockwise", TILES),
        Command("add", "a", "Add a tile at the cursor", TILES, "Add"),
        Command("move", "m", "Pick up or put down", TILES, "Move"),
        Command("remove", "x", "Remove", TILES, "Remove"),
        Command("cable", "u", "Unplug or plug in USB", TILES),
    ),
    "Replay": (
        Command("play", "space", "Play or pause", REPLAY, "Play"),
        Command("step_on", ".", "Step on", REPLAY, "Step"),
        Command("step_back", ",", "Step back", REPLAY),
        Command("skip_on", ")", "Skip 10 s on", REPLAY),
        Command("skip_back", "(", "Skip 10 s back", REPLAY),
        Command("go_to", "g", "Go to a time", REPLAY, "Go to"),
    ),
    "Speed": (
        Command("faster", ">", "Run faster", TILES | REPLAY),
        Command("slower", "<", "Run slower", TILES | REPLAY),
    ),
    "Choosing": (
        Command("next_cell", "]", "Next cell", ANY),
        Command("previous_cell", "[", "Previous cell", ANY),
        Command("mark", "v", "Mark or unmark", LIVE),
        Command("mark_all", "V", "Mark all in view", LIVE),
        Command("back", "escape", "Cancel, unmark, go back", ANY),
        Command("menu", "enter", "List the actions", ANY, "Actions"),
    ),
    "Looking": (
        *(Command(f"page_{p}", str(n), f"{p.title()} page", ANY) for n, p in enumerate(PAGES, 1)),
        Command("zoom_in", "+", "Zoom in", ANY),
        Command("zoom_out", "-", "Zoom out", ANY),
        Command("zoom_fit", "0", "Fit the whole swarm", ANY, "Fit"),
        Command("filter", "/", "Filter the fleet", ANY),
        Command("clear", "c", "Clear the findings", ANY),
        Command("theme", "D", "Dark or light theme", ANY),
        Command("palette", "ctrl+p", "Search the commands", ANY, "Palette"),
        Command("help", "?", "Help", ANY, "Help"),
        Command("quit", "q", "Quit", ANY, "Quit"),
    ),
}


def available(kind: str, groups: tuple[str, ...] = tuple(GROUPS)) -> list[Command]:
    return [command for group in groups for command in GROUPS[group] if kind in command.kinds]
