"""A press drops a stone, and a ring spreads across the swarm. On a tilted table it runs downhill.

Each tile knows where the ring's centre lies from its own middle, and how much life the ring has
left. News of a younger ring passes from tile to tile much faster than the ring grows.
"""

from bench.program import Builder, Program
from programs.geometry import LED_X, LED_Y, PORT_X, PORT_Y, around, arrows, best, paint

LIFE, X, Y, PRESSED = range(4)
LIFETIME = 150  # In updates.
SPEED = 0.1  # In tiles an update, as is the next for each g of slope.
DRIFT = 0.25
WIDTH = 0.45


def build() -> Program:
    b = Builder("ripple", initial=[0.0] * 4, period_ms=40)
    life, x, y = b.own[LIFE], b.own[X], b.own[Y]

    # Clocks differ by an update or two, which does not make a ring younger.
    lives, (xs, ys) = around(b, LIFE), arrows(b, X, Y)
    youngest, is_news = best(lives), lives.max() > life + 3
    life = b.where(is_news, youngest @ lives, life)
    x = b.where(is_news, youngest @ (xs + PORT_X), x)
    y = b.where(is_news, youngest @ (ys + PORT_Y), y)

    # An accelerometer at rest points uphill.
    pressed = b.buttons.max()
    dropped = pressed > b.own[PRESSED]
    life = b.where(dropped, LIFETIME, (life - 1).relu())
    moves = (life > 0) & ~dropped
    x = moves * (x - DRIFT * b.acceleration[0])
    y = moves * (y - DRIFT * b.acceleration[1])
    b.next_state(b.concatenate([life, x, y, pressed]))

    behind = (LIFETIME - life) * SPEED - ((x - LED_X) ** 2 + (y - LED_Y) ** 2).sqrt()
    crest = (1 - (behind / WIDTH) ** 2).relu() ** 2
    wake = (1 - (behind / (3 * WIDTH) - 0.7) ** 2).relu() ** 2
    ring = paint(b, crest, [0.5, 0.9, 0.7]) + paint(b, wake, [0.0, 0.08, 0.45])
    b.show(ring * (life / LIFETIME) + [0.0, 0.004, 0.02] * 25)
    return b.build()
