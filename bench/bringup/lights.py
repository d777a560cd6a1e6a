"""The board's own LED and the matrix, which only eyes can check."""

import numpy as np

from bench.bringup import samples
from bench.bringup.results import Result, failed, passed, skipped
from bench.bringup.subject import Subject
from bench.protocol import Signal

_LEVEL = 0.15
_COLOURS = {"r": "red", "g": "green", "b": "blue"}
# No turn, mirror or serpentine leaves it as it is.
_LETTER = ("####.", "#....", "###..", "#....", "#....")


def lamp(subject: Subject) -> Result:
    if subject.board.number("lamp") is None:
        return skipped("the firmware knows of no LED on the board itself")
    if not subject.person:
        return skipped(subject.why_unasked)
    subject.cell.signal(Signal.BLINK)
    try:
        question = f"Does {subject.board.pin('the LED on the board itself', 'lamp')} blink?"
        answer = subject.choose(question, {"y": "yes, twice a second", "n": "no"})
    finally:
        subject.cell.signal(Signal.NONE)
    if answer == "n":
        cause = "the LED is on another pin; that of a Pico 2 W is on its radio, out of reach"
        return failed("it does not blink", cause, "WIRING_STATUS_LED_PIN")
    return passed("it blinks") if answer else skipped(subject.why_unasked)


def colours(subject: Subject) -> Result:
    if not subject.person:
        return skipped(subject.why_unasked)
    answers = {**_COLOURS, "d": "they are dark", "m": "mixed colours, or only some are lit"}
    seen = ""
    for channel, name in enumerate(("red", "green")):
        subject.run(samples.still(np.tile(np.eye(3)[channel] * _LEVEL, 25)))
        answer = subject.choose(
            "Which colour is the LED matrix now? Skip if there is none.", answers
        )
        if answer is None:
            return skipped(subject.why_unasked)
        if answer == "d":
            return failed(
                f"{name} was sent on {subject.board.pin('the LED pin', 'leds')}, and they are dark",
                "they have no power, the wire goes to DOUT, or LEDs on 5 V need a level shifter",
                "WIRING_LED_PIN",
            )
        if answer == "m" or answer.upper() == seen:
            cause = "they take four colours (RGBW), the chain is broken, or 3.3 V is marginal"
            return failed(f"{name} was sent, and they do not all show one new colour", cause)
        seen += answer.upper()
    if seen == "RG":
        return passed("red and green are right")
    seen += next(colour for colour in "RGB" if colour not in seen)
    order = (subject.board.word("colours") or "GRB").translate(str.maketrans("RGB", seen))
    return failed(
        f"red shows as {_COLOURS[seen[0].lower()]}, and green as {_COLOURS[seen[1].lower()]}",
        "these LEDs take their colours in another order",
        f'WIRING_LED_COLOURS "{order}"',
    )


def order(subject: Subject) -> Result:
    if not subject.person:
        return skipped(subject.why_unasked)
    lit = np.array([[dot == "#" for dot in row] for row in _LETTER])
    subject.run(samples.still(np.repeat(lit * _LEVEL, 3)))
    drawing = "\n".join("    " + " ".join(row) for row in _LETTER)
    answer = subject.choose(
        f"With the N edge at the top, do the LEDs show this F?\n{drawing}",
        {
            "y": "yes",
            "t": "an F, but turned or mirrored",
            "z": "no: every other row or column is mirrored",
            "n": "something else",
        },
    )
    if answer is None:
        return skipped(subject.why_unasked)
    if answer == "y":
        return passed("an F comes out upright")
    cause = {
        "t": "the chain starts at another corner, or runs along the columns",
        "z": "the chain is a serpentine",
        "n": "the chain runs in another order, or is broken",
    }[answer]
    advice = "WIRING_LED_ORDER: write each LED's place in the chain where that LED is"
    return failed("an F does not come out upright", cause, advice)
