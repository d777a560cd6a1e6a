"""The pictures and the table of docs/building-a-cell.md follow the board header."""

import pytest

from docs import wiring

HEADER = wiring.HEADER.read_text("utf-8")


def test_they_are_not_stale():
    stale = [p.name for p, text in wiring.files(HEADER).items() if p.read_text("utf-8") != text]
    assert stale == [], "run: python -m docs.wiring"


def test_another_pin_in_the_header_changes_each_of_them():
    before = wiring.files(HEADER)
    after = wiring.files(HEADER.replace("RX_PINS 3, 7,", "RX_PINS 3, 8,"))
    assert [path.name for path in before if before[path] == after[path]] == []
    assert "| Edge E | RX | 11 | GP8 |" in after[wiring.PAGE]


def test_the_pins_are_those_of_the_pico_2s_pinout():
    pins = {(w.part, w.terminal): w.pin for w in wiring.wires(wiring.read_header(HEADER))}
    edges = [pins[f"Edge {edge}", terminal] for edge in "NESW" for terminal in ("GND", "TX", "RX")]
    assert edges == [3, 4, 5, 8, 9, 10, 13, 14, 15, 18, 19, 20]
    assert [pins["LED matrix", terminal] for terminal in ("DIN", "GND", "5V")] == [21, 23, 40]
    assert [pins["Sensor", name] for name in ("SDA", "SCL", "GND", "VIN, CS")] == [26, 27, 28, 36]
    assert [pins[f"Button {n}", "one leg"] for n in (0, 1)] == [24, 25]


@pytest.mark.parametrize(("gpio", "cause"), [(23, "no pin for GP23"), (2, "a pin twice")])
def test_a_header_that_cannot_be_wired_is_refused(gpio, cause):
    with pytest.raises(ValueError, match=cause):
        wiring.files(HEADER.replace("WIRING_LED_PIN 16", f"WIRING_LED_PIN {gpio}"))
