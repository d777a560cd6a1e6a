"""The Builder's functions by element, against float64, to the accuracy that the manual states."""

import math

import numpy as np
import pytest

from bench.program import Builder
from bench.reference import run_update

erf = np.vectorize(math.erf)
SIZES = np.concatenate([np.geomspace(1e-6, 80, 3000), np.arange(0, 9, 0.5)])
LARGE = [0.49999997, 2**23 - 0.5, 2**23 + 1, 2**24 + 2, 1e30, np.inf, np.nan]


def results(name, sizes):
    x = np.concatenate([sizes, np.negative(sizes)]).astype(np.float32)
    b = Builder(name, [0.0])
    b.next_state(getattr(b.own, name)())
    return x.astype(float), run_update(b.build(), np.repeat(x, 5).reshape(-1, 5, 1)).state[:, 0]


@pytest.mark.parametrize("name", ["round", "floor", "ceil", "sign"])
def test_whole_numbers_are_exact(name):
    x, actual = results(name, [*SIZES, *LARGE])
    np.testing.assert_array_equal(actual, getattr(np, name)(x))


@pytest.mark.parametrize(
    ("name", "function"),
    {
        "exp": np.exp,
        "erf": erf,
        "sin": np.sin,
        "cos": np.cos,
        "leaky_relu": lambda x: np.where(x > 0, x, x / 100),
        "elu": lambda x: np.where(x > 0, x, np.expm1(x)),
        "gelu": lambda x: x * (1 + erf(x / 2**0.5)) / 2,
        "softplus": lambda x: np.logaddexp(0, x),
    }.items(),
)
def test_smooth_functions_are_as_near_as_stated(name, function):
    x, actual = results(name, SIZES)
    assert actual == pytest.approx(function(x), rel=2e-6, abs=0 if name == "exp" else 2e-6)


def test_a_large_angle_is_right_or_nan():
    x, actual = results("sin", np.geomspace(80, 400_000, 3000))
    assert actual == pytest.approx(np.sin(x), abs=2e-6)
    assert np.isnan(results("cos", [400_001, 1e30])[1]).all()


def test_normal_numbers_have_the_normal_distribution():
    b = Builder("normal", np.zeros(8))
    b.next_state(b.normal(8))
    drawn = run_update(b.build(), np.zeros((5000, 5, 8)), cell_id=range(5000)).state
    shares = (1 + erf(np.sort(drawn.ravel()) / 2**0.5)) / 2
    assert abs(shares - np.linspace(0, 1, drawn.size)).max() < 0.01
    assert abs(np.corrcoef(drawn.T) - np.eye(8)).max() < 0.06
