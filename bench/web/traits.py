"""What each shipped program needs and knows, as the page tells its user."""

from dataclasses import dataclass

from bench.layout import DIGITS, POLYOMINOES


@dataclass(frozen=True)
class Traits:
    """What a shipped program's file does not say about it."""

    about: str
    """What it does and knows, for a newcomer."""
    shapes: tuple[str, ...] = ()
    """The layouts that a classifier was trained on, in the order of its labels."""
    pattern_channel: int | None = None
    """The channel of the state that a press switches between 0 and 1."""
    layout: str | None = None
    """The preset that it is made for."""


_DIGITS = tuple(f"digit:{name}" for name in DIGITS)
_POLYOMINOES = tuple(f"polyomino:{name}" for name in POLYOMINOES)

TRAITS = {
    "digits": Traits(
        "Knows the ten digits of the Layout menu, 5 tiles high. No tile knows which way is up, "
        "so 6 and 9 are one shape.",
        shapes=_DIGITS,
    ),
    "digits-symmetric": Traits(
        "Knows the digits 0 to 8 of the Layout menu, 5 tiles high. No tile knows which way is up, "
        "so it reads a 9 as a 6.",
        shapes=_DIGITS[:9],
    ),
    "digits-upright": Traits(
        "Knows the ten digits of the Layout menu, 5 tiles high. Every tile must lie upright, "
        "with its amber mark at the top.",
        shapes=_DIGITS,
    ),
    "firefly": Traits(
        "Each tile flashes every 2 s, and its neighbours' flashes pull it into step."
    ),
    "firefly-paper": Traits(
        "The paper's fireflies, to the letter. They take hundreds of flashes to fall into step."
    ),
    "grow": Traits(
        "One seed grows into a butterfly of 7 × 7 tiles. Press tiles to wipe them, or erase and "
        "add them, and it heals.",
        layout="grid:7x7",
    ),
    "life": Traits(
        "Press tiles to draw a pattern. It starts 3 s after your last press.", pattern_channel=0
    ),
    "picture": Traits("Press a tile to turn the picture. Move, add or erase tiles, and it adapts."),
    "polyomino-4": Traits("Knows the 11 shapes of up to 4 tiles.", shapes=_POLYOMINOES[:11]),
    "polyomino-5": Traits("Knows the 29 shapes of up to 5 tiles.", shapes=_POLYOMINOES),
    "ripple": Traits("Press a tile to drop a stone. Tilt the table, and the ring runs downhill."),
    "selftest": Traits("A test of tiles and links. A spot passes over each LED in three colours."),
}
