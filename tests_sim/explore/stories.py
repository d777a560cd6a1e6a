"""Tables written by hand."""

from bench.explore.programs import Mixer
from bench.explore.table import Action, Place, Step, Table
from bench.layout import Layout

SLOW = Mixer(1, 100)


def table(drawing, *steps, cables=1, recipe=SLOW, **more):
    return Table(3, Layout.parse(drawing).poses(), cables, recipe, steps=steps, **more)


def wait(seconds):
    return Step(Action.WAIT, (seconds,))


def inject(x, *values, y=0):
    return Step(Action.INJECT, values, Place(x, y))


def move(x, to, y=0):
    return Step(Action.MOVE, tile=Place(x, y), to=Place(*to))
