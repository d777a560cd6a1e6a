"""Tiles in any rotation agree on which way is up and where they lie, and show one face.

Each tile draws a rank, and takes "up" from a neighbour of higher rank. It also learns how far the
swarm reaches to each side, which gives its place. A press turns the picture by a quarter.
"""

from bench.program import Builder, Program, Value
from programs.geometry import LED_X, LED_Y, PORT_X, PORT_Y, around, arrows, best, paint, towards

RANK, UP_X, UP_Y, PRESSED, REACH = range(5)  # REACH has a channel for each port.
FADE = 1 / 128  # Lost at each hop. News that has lost 0.9 is of a tile that has left.


def build() -> Program:
    b = Builder("picture", initial=[0, 0, 1, 0, 0, 0, 0, 0], period_ms=20)
    rank, up_x, up_y = agree_on_up(b)
    pressed = b.buttons.max()
    turns = pressed > b.own[PRESSED]
    up = b.where(turns, b.concatenate([up_y, -up_x]), b.concatenate([up_x, up_y]))
    reach = measure_reach(b)
    b.next_state(b.concatenate([rank + turns, up, pressed, reach]))

    # Each LED's place, from the middle of the swarm, where the nearer edges are at ±1.
    north, east, south, west = rounded_up(reach)
    radius = (b.minimum(north + south, east + west) + 1) / 2
    x, y = ((west - east) / 2 + LED_X) / radius, ((south - north) / 2 + LED_Y) / radius
    b.show(face(b, x * up[1] - y * up[0], x * up[0] + y * up[1], radius))
    return b.build()


def agree_on_up(b: Builder) -> tuple[Value, Value, Value]:
    rank, x, y = b.own[RANK], b.own[UP_X], b.own[UP_Y]
    ranks, (xs, ys) = around(b, RANK), arrows(b, UP_X, UP_Y)
    agree = xs * x + ys * y >= 1
    differ = (ranks > 0) & ~agree
    # A tile that was turned or moved gives in. Where two groups of one rank differ, dice decide.
    top = ranks.max()
    gives_in = (top > rank) | ((top > 0) & (top >= rank) & (agree.max() <= 0))
    insists = (rank <= 0) | (((differ & (ranks == rank)).max() > 0) & (b.random() < 0.01))
    leader = best(ranks)
    return (
        b.where(gives_in, top, rank + insists * b.random()),
        b.where(gives_in, leader @ xs, x),
        b.where(gives_in, leader @ ys, y),
    )


def measure_reach(b: Builder) -> Value:
    """How many tiles the swarm goes on to our north, east, south and west, less what has faded."""
    known, reach = around(b, RANK) > 0, []
    for side in range(4):
        step = PORT_X * PORT_X[side] + PORT_Y * PORT_Y[side]
        heard = (known * (towards(b, REACH, side) + step - FADE)).relu()
        reach.append((heard * (rounded_up(heard) - heard < 0.9)).max())
    return b.concatenate(reach)


def rounded_up(reach: Value) -> Value:
    """From 2**23 on, float32 has only whole numbers."""
    return reach + (0.5 - FADE / 2) + 2**23 - 2**23


def face(b: Builder, x: Value, y: Value, radius: Value) -> Value:
    """A smiling face on a sky, at 25 places. Edges are soft by one LED."""

    def inside(depth: Value) -> Value:
        return (depth * radius * 5 + 0.5).clamp(0, 1)

    def distance(dx: Value, dy: Value) -> Value:
        return (dx**2 + dy**2).sqrt()

    head = inside(0.92 - distance(x, y))
    eyes = inside(0.16 - distance(abs(x) - 0.33, (y - 0.28) * 0.7))
    mouth = inside(0.11 - abs(distance(x, y) - 0.56)) * inside(-0.18 - y)
    sky = paint(b, 1 - head, [0.0, 0.06, 0.35])
    return sky + paint(b, head - eyes - mouth, [1.0, 0.62, 0.0])
