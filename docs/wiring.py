"""Draws the wiring of docs/building-a-cell.md from the board header: python -m docs.wiring"""

import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from docs.picture import INK, Picture

DOCS = Path(__file__).parent
HEADER = DOCS.parent / "firmware/rp2350/boards/pico2.h"
PAGE = DOCS / "building-a-cell.md"

# The Pico 2's pins 1 to 40, anticlockwise from the USB socket as seen from the chip's side.
PINOUT = dict(enumerate(re.split(r"\s+", """GP0 GP1 GND GP2 GP3 GP4 GP5 GND GP6 GP7
    GP8 GP9 GND GP10 GP11 GP12 GP13 GND GP14 GP15
    GP16 GP17 GND GP18 GP19 GP20 GP21 GND GP22 RUN
    GP26 GP27 AGND GP28 ADC_VREF 3V3 3V3_EN GND VSYS VBUS"""), 1))  # fmt: skip
SERIES, PULL_UP = "470 Ω", "4.7 kΩ"
PITCH, BOARD_WIDTH = 32, 220
RED, BLUE, ORANGE, GREEN, PURPLE = "#c62828", "#1565c0", "#c75b00", "#1b6b3a", "#6a1b9a"


@dataclass(frozen=True)
class Wire:
    """From a pin of the Pico 2 to a terminal of a part."""

    pin: int
    part: str
    terminal: str
    colour: str
    series: bool = False
    pull_up: bool = False


def read_header(text: str) -> dict[str, list[int]]:
    """The `WIRING_` macros that are lists of decimal numbers."""
    found = re.findall(
        r"^#define WIRING_(\w+) +([\d, ]+?) *(?://.*)?$", text.replace("\\\n", ""), re.M
    )
    return {name: [int(number) for number in value.split(",")] for name, value in found}


def pin_of(name: str) -> int:
    for pin, signal in PINOUT.items():
        if signal == name:
            return pin
    raise ValueError(f"the Pico 2 has no pin for {name}")


def wires(header: dict[str, list[int]]) -> list[Wire]:
    def pins(name: str) -> list[int]:
        return [pin_of(f"GP{gpio}") for gpio in header.get(name, [])]

    def ground(part: str, near: int) -> Wire:
        free = (pin for pin, name in PINOUT.items() if name == "GND" and pin not in taken)
        taken.add(pin := min(free, key=lambda pin: abs(pin - near)))
        return Wire(pin, part, "GND", INK)

    taken: set[int] = set()
    made = []
    for edge, tx, rx in zip("NESW", pins("TX_PINS"), pins("RX_PINS"), strict=True):
        part = f"Edge {edge}"
        made += [ground(part, tx), Wire(tx, part, "TX", BLUE, series=True)]
        made.append(Wire(rx, part, "RX", ORANGE, pull_up=True))
    [data], [sda], [scl] = pins("LED_PIN"), pins("SENSOR_SDA_PIN"), pins("SENSOR_SCL_PIN")
    made += [Wire(data, "LED matrix", "DIN", GREEN, series=True), ground("LED matrix", data + 1)]
    made += [Wire(pin_of("VBUS"), "LED matrix", "5V", RED)]
    made += [Wire(sda, "Sensor", "SDA", PURPLE), Wire(scl, "Sensor", "SCL", PURPLE)]
    made += [ground("Sensor", scl), Wire(pin_of("3V3"), "Sensor", "VIN, CS", RED)]
    made += [
        Wire(pin, f"Button {n}", "one leg", GREEN) for n, pin in enumerate(pins("BUTTON_PINS"))
    ]
    made += [Wire(pin, "Load switch, if any", "ON", GREEN) for pin in pins("POWER_HOLD_PIN")]
    if len({wire.pin for wire in made}) < len(made):
        raise ValueError("the board header uses a pin twice")
    return made


@dataclass(frozen=True)
class Board:
    """A Pico 2 seen from the chip's side, with USB at the top unless it is `turned` half round."""

    middle: float
    top: float
    turned: bool = False

    def way(self, pin: int) -> int:
        """-1 for a pin on the left, 1 for one on the right."""
        return -1 if (pin <= 20) != self.turned else 1

    def place(self, pin: int) -> tuple[float, float]:
        row = pin - 1 if pin <= 20 else 40 - pin
        row = 19 - row if self.turned else row
        return self.middle + self.way(pin) * BOARD_WIDTH / 2, self.top + (row + 0.5) * PITCH

    def draw(self, picture: Picture, name: str, used: set[int]) -> None:
        picture.box(self.middle - BOARD_WIDTH / 2, self.top, BOARD_WIDTH, 20 * PITCH, GREEN, INK)
        socket = self.top + self.turned * 20 * PITCH
        picture.box(self.middle - 24, socket - 16, 48, 32, "#ddd", INK)
        picture.text(self.middle, socket, "USB")
        picture.text(self.middle, self.top - 32, name)
        for pin, signal in PINOUT.items():
            (x, y), way = self.place(pin), self.way(pin)
            picture.dot(x, y, "#ffd54f" if pin in used else "#e4e4e4", 12)
            picture.text(x, y, str(pin))
            picture.text(x - 18 * way, y, signal, -way, "#fff" if pin in used else "#a5cdb2")


def _resistor(picture: Picture, x: float, y: float, value: str) -> None:
    picture.box(x - 27, y - 9, 54, 18, "#fdf3d8", INK)
    picture.text(x, y, value)


def _pull_up(picture: Picture, x: float, y: float, way: int, down: int = 1) -> None:
    """A branch below the wire at (x, y), or above it if `down` is -1."""
    row = y + 22 * down
    picture.dot(x, y, ORANGE)
    picture.line(ORANGE, (x, y), (x, row), (x + 40 * way, row))
    picture.line(RED, (x + 40 * way, row), (x + 80 * way, row))
    _resistor(picture, x + 42 * way, row, PULL_UP)
    picture.text(x + 84 * way, row, "3V3", way, RED)


def one_cell(header: dict[str, list[int]]) -> str:
    picture, board = Picture(1000, 950, "The wiring of one cell"), Board(450, 60)
    ordered = sorted(wires(header), key=lambda wire: wire.pin)
    neighbours = groupby(
        enumerate(ordered), lambda at: (at[1].part, at[1].pin - at[0], at[1].pin > 20)
    )
    for (part, _, _), group in neighbours:
        _draw_part(picture, board, part, [wire for _, wire in group])
    board.draw(picture, "Pico 2, seen from the chip's side", {wire.pin for wire in ordered})

    left, top = 130, 765
    for place, number in enumerate(header["LED_ORDER"]):
        x, y = left + place % 5 * 30, top + place // 5 * 30
        picture.box(x - 13, y - 13, 26, 26, "#eee" if number else "#ffd54f", INK)
        picture.text(x, y, str(number))
    for edge, x, y in (("N", 60, -28), ("E", 148, 60), ("S", 60, 148), ("W", -28, 60)):
        picture.text(left + x, top + y, edge)
    for row, line in enumerate(_LEGEND):
        picture.text(340, top + 26 * row, line, 1)
    return str(picture)


_LEGEND = (
    "Left: the LEDs from the front, numbered along their chain. DIN goes to LED 0.",
    "The sensor faces the same way as the LEDs, with X to the east and Y to the north.",
    f"Each 3V3 goes to pin {pin_of('3V3')}. A button's other leg goes to any GND pin.",
    "Every part is optional. A bare Pico 2 on USB is already a cell.",
)


def _draw_part(picture: Picture, board: Board, part: str, group: list[Wire]) -> None:
    way, x = board.way(group[0].pin), board.place(group[0].pin)[0]
    rows = [board.place(wire.pin)[1] for wire in group]
    near, width = x + 170 * way, 220 if way > 0 else 130
    picture.box(near, min(rows) - 13, width * way, max(rows) - min(rows) + 26, "#f3f3f3", INK)
    picture.text(near + (width - 10) * way, sum(rows) / len(rows), part, -way)
    for wire, y in zip(group, rows, strict=True):
        picture.line(wire.colour, (x, y), (near, y))
        picture.text(near + 8 * way, y, wire.terminal, way, wire.colour)
        if wire.series:
            _resistor(picture, x + 100 * way, y, SERIES)
        if wire.pull_up:
            _pull_up(picture, x + 35 * way, y, way)


def two_cells(header: dict[str, list[int]]) -> str:
    picture = Picture(1000, 790, "Two cells, joined by one link")
    first, second = Board(140, 60, turned=True), Board(860, 60)
    east, west = ({w.terminal: w for w in wires(header) if w.part == f"Edge {e}"} for e in "EW")
    for lane, (ours, theirs) in enumerate((("GND", "GND"), ("TX", "RX"), ("RX", "TX"))):
        ends = ((first, east[ours]), (second, west[theirs]))
        (x0, y0), (x1, y1) = (board.place(wire.pin) for board, wire in ends)
        if first.way(east[ours].pin) < 0 or second.way(west[theirs].pin) > 0:
            raise ValueError("the picture of two cells needs the edges E and W on pins 1 to 20")
        bend = 470 + 30 * lane
        picture.line((INK, BLUE, ORANGE)[lane], (x0, y0), (bend, y0), (bend, y1), (x1, y1))
        for board, wire in ends:
            (x, y), way = board.place(wire.pin), board.way(wire.pin)
            picture.text(x + 18 * way, y - 10, f"{wire.part[-1]} {wire.terminal}", way)
            if wire.series:
                _resistor(picture, x + 110 * way, y, SERIES)
            if wire.pull_up:
                _pull_up(picture, x + 75 * way, y, way, 1 if board is second else -1)
    supply = {pin_of("3V3")}
    first.draw(picture, "First cell, turned half round", {w.pin for w in east.values()} | supply)
    second.draw(picture, "Second cell", {w.pin for w in west.values()} | supply)
    picture.text(500, 745, f"Each 3V3 goes to pin {pin_of('3V3')} of the nearer board.")
    picture.text(500, 769, "Wires that cross without a dot are not joined.")
    return str(picture)


def table(header: dict[str, list[int]]) -> str:
    rows = ["| Part | Terminal | Pico 2 pin | Its name | Resistor |", "|---|---|---|---|---|"]
    for wire in wires(header):
        resistor = f"{SERIES} in the wire" * wire.series + f"{PULL_UP} to 3V3" * wire.pull_up
        cells = (wire.part, wire.terminal, wire.pin, PINOUT[wire.pin], resistor)
        rows.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(rows) + "\n"


def files(header_text: str) -> dict[Path, str]:
    """What each file should hold."""
    header = read_header(header_text)
    page = re.sub(
        r"^\| Part \| Terminal .*\n(\|.*\n)*", table(header), PAGE.read_text("utf-8"), flags=re.M
    )
    return {
        DOCS / "images/one-cell.svg": one_cell(header),
        DOCS / "images/two-cells.svg": two_cells(header),
        PAGE: page,
    }


if __name__ == "__main__":
    for path, contents in files(HEADER.read_text("utf-8")).items():
        path.write_text(contents, "utf-8", newline="\n")
