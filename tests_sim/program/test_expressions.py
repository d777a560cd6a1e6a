"""Random expressions of all that the Builder offers, against float64 numpy.

Each step is held to the accuracy that docs/programs.md states, on the operands that it really got.
"""

import operator
from dataclasses import dataclass

import numpy as np
import pytest

from bench.program import Builder, Value
from bench.reference import run_update, same_bits
from tests_sim.program.evaluating import evaluate
from tests_sim.program.random_programs import SPECIAL

N, ROWS = 4, 60
ROUNDING, TINY, LARGEST = 6e-8, 2e-38, float(np.finfo(np.float32).max)


@dataclass
class Form:
    """`takes` has a letter for each operand: v is a value, c a constant, and x either."""

    takes: str
    build: object
    numpy: object = None
    error: float = 0
    summed: bool = False  # Then the error is relative to the same form on the operands' sizes.


def same(takes, function, error=0):
    return Form(takes, lambda b, *operands: function(*operands), function, error)


def method(name, numpy, error=0, summed=False):
    return Form("v", lambda b, x: getattr(x, name)(), numpy, error, summed)


def along(function):
    return lambda x: function(x, axis=1, keepdims=True)


def softmax(x):
    powers = np.exp(x - x.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def clamp_form(low, high):
    bounds = np.float32(low), np.float32(high)
    return Form(
        "v",
        lambda b, x: x.clamp(low, high),
        lambda x: np.where(np.isnan(x), bounds[0], np.clip(x, *bounds)),
    )


def wide(b, x):
    return x if len(x) == N else x[[0] * N]


def wide_rows(x):
    return np.broadcast_to(x, (ROWS, N))


W = np.float32(np.random.default_rng(0).normal(size=(N, N)))
BOUNDS = [
    (0, 1e9),
    (-1, 1),
    (-1e30, -1e-30),
    (2, 2),
    (-np.inf, 3),
    (0.1, np.inf),
    ([0, 1, -2, 3], 3),
]
FORMS = {
    **{
        f"{name} {takes}": same(takes, getattr(operator, name), error)
        for names, error in (("lt le gt ge eq ne", 0), ("add sub mul", ROUNDING))
        for name in names.split()
        for takes in ("vx", "cv")
    },
    "divide by a value": same("xv", operator.truediv, ROUNDING),
    "divide by a constant": same("vc", operator.truediv, 2e-7),
    **{f"power {n}": same("v", lambda x, n=n: x**n, 1.2e-7 * abs(n)) for n in (-3, 0, 1, 2, 7, 40)},
    "power 0.5": Form("v", lambda b, x: x**0.5, np.sqrt, ROUNDING),
    "negate": same("v", operator.neg),
    "abs": same("v", abs),
    "logic": same("vv", lambda x, y: (x > 0) & ~(y > 1) | (x == y)),
    "where": Form("xxx", Builder.where, np.where),
    "where compared": Form(
        "vxx", lambda b, p, x, y: b.where(p < 1, x, y), lambda p, x, y: np.where(p < 1, x, y)
    ),
    "minimum": Form("xx", Builder.minimum, np.minimum),
    "maximum": Form("xx", Builder.maximum, np.maximum),
    **{f"clamp {bounds}": clamp_form(*bounds) for bounds in BOUNDS},
    "relu": method("relu", lambda x: np.where(x > 0, x, 0)),
    "step": method("step", lambda x: x >= 0),
    "sqrt": method("sqrt", np.sqrt, ROUNDING),
    "tanh": method("tanh", np.tanh, 1e-6),
    "sigmoid": method("sigmoid", lambda x: 1 / (1 + np.exp(-x)), 1e-6),
    "softmax": method("softmax", softmax, 6e-6 + 1.2e-7 * N),
    **{name: method(name, along(getattr(np, name))) for name in ("max", "min", "argmax")},
    **{name: method(name, along(getattr(np, name)), 1.2e-7 * N, True) for name in ("sum", "mean")},
    "dot": Form(
        "vv",
        lambda b, x, y: wide(b, x) @ wide(b, y),
        lambda x, y: along(np.sum)(wide_rows(x * y)),
        1.2e-7 * N,
        True,
    ),
    "matrix": Form(
        "v", lambda b, x: wide(b, x) @ abs(W), lambda x: wide_rows(x) @ abs(W), 1.2e-7 * N, True
    ),
    "matmul": Form(
        "vv",
        lambda b, x, y: b.matmul(x, y, m=2, k=2, n=2),
        lambda x, y: (wide_rows(x).reshape(-1, 2, 2) @ wide_rows(y).reshape(-1, 2, 2)).reshape(
            -1, N
        ),
        1.2e-7 * 2,
        True,
    ),
    "element": Form("v", lambda b, x: x[-1], lambda x: x[:, -1:]),
    "reversed": Form("v", lambda b, x: x[::-1], lambda x: x[:, ::-1]),
    "concatenate": Form(
        "vv",
        lambda b, x, y: b.concatenate([wide(b, x)[[2, 3, 0]], y[0]]),
        lambda x, y: np.hstack([wide_rows(x)[:, [2, 3, 0]], y[:, :1]]),
    ),
}


def numbers(rng, shape):
    """Ordinary, whole, very large, very small and special numbers, mixed."""
    flavours = [
        rng.normal(size=shape),
        rng.normal(0, 30, shape),
        rng.integers(-2, 4, shape),
        rng.choice([-1, 1], shape) * 10 ** rng.uniform(-44, 38, shape),
        rng.choice(SPECIAL, shape),
    ]
    return np.choose(rng.choice(5, shape, p=[0.25, 0.15, 0.25, 0.25, 0.1]), flavours).astype("f4")


def grow(seed, names):
    """A Builder, its values, and for each new value its form's name and its operands."""
    rng, b = np.random.default_rng(seed), Builder("random", np.zeros(N))
    values = [b.own, b.north, b.west[1], b.random(N), b.fill(N, 3), b.buttons[:N], b.facing]
    steps = []
    for name in names:
        operands = [
            numbers(rng, rng.choice([1, N]))
            if letter == "c" or (letter == "x" and rng.random() < 0.3)
            else values[rng.integers(2) if rng.random() < 0.4 else rng.integers(len(values))]
            for letter in FORMS[name].takes
        ]
        if any(isinstance(x, Value) for x in operands):
            values.append(FORMS[name].build(b, *operands))
            steps.append((name, values[-1], operands))
    return b, values, steps


def is_near(form, actual, operands):
    exact = np.asarray(form.numpy(*operands), np.float64)
    scale = form.numpy(*map(abs, operands)) if form.summed else abs(exact)
    if not form.error:
        return (actual == exact) | (np.isnan(actual) & np.isnan(exact))
    near = np.isfinite(exact) & (abs(actual - exact) <= form.error * scale + TINY)
    overflowed = (actual == np.sign(exact) * np.inf) & (scale * (1 + form.error) >= LARGEST)
    if form.summed:
        overflowed = ~np.isfinite(actual) & (scale * N >= LARGEST)
    return near | overflowed | (np.isnan(actual) & np.isnan(exact))


@pytest.mark.parametrize(
    "seeds",
    [range(100), pytest.param(range(100, 5000), marks=pytest.mark.full)],
    ids=["some", "many"],
)
@np.errstate(all="ignore")
def test_every_step_of_a_random_expression_gives_numpys_value(seeds):
    tried = set()
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        names = rng.choice(list(FORMS), 8)
        inputs, senses = numbers(rng, (ROWS, 5, N)), rng.integers(0, 2, (ROWS, 19))
        b, values, steps = grow(seed, names)
        b.output("all", b.concatenate(values))
        everything = run_update(b.build(), inputs, senses=senses).outputs["all"]
        parts = np.split(everything.astype(float), np.cumsum([len(v) for v in values]), axis=1)
        results = {id(value): part for value, part in zip(values, parts, strict=False)}
        for name, value, operands in steps:
            got = [results[id(x)] if isinstance(x, Value) else x.astype(float) for x in operands]
            assert is_near(FORMS[name], results[id(value)], got).all(), (seed, name)
            tried.add(name)

        # Alone, the last value shares its memory with the steps before it, and must not change.
        b, again, _ = grow(seed, names)
        b.output("random", again[3])
        b.output("last", again[-1])
        last = run_update(b.build(), inputs, senses=senses).outputs["last"]
        assert same_bits(last, results[id(values[-1])]).all(), seed
    assert tried == set(FORMS)


@pytest.mark.parametrize("name", ["tanh", "sigmoid"])
def test_a_function_keeps_its_accuracy_over_its_whole_range(name):
    sizes = np.concatenate([np.geomspace(1e-30, 87, 30_000), np.linspace(0.2, 2, 30_000)])
    x = np.concatenate([sizes, -sizes]).astype(np.float32)[:, None]
    actual = evaluate(lambda b: FORMS[name].build(b, b.own), x)
    assert abs(actual / FORMS[name].numpy(x.astype(float)) - 1).max() < 1e-6
