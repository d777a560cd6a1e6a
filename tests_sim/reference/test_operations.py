"""Each operation against values worked out on paper, in float64, or with fractions."""

from fractions import Fraction
from math import inf, nan

import numpy as np
import pytest

from bench.program import Builder
from bench.reference import run_update
from tests_sim.program.evaluating import assert_bits, evaluate
from tests_sim.reference import by_the_book

TINY = 2.0**-149
BIG = 2.0**24  # From here on, float32 has no odd numbers.


@pytest.mark.parametrize(
    ("x", "y", "total", "product"),
    [
        (1.5, -0.25, 1.25, -0.375),
        (BIG, 1, BIG, BIG),
        (BIG + 2, 1, BIG + 4, BIG + 2),
        (-0.0, -0.0, -0.0, 0.0),
        (-0.0, 0.0, 0.0, -0.0),
        (3 * TINY, 0.5, 0.5, 2 * TINY),
        (TINY, TINY, 2 * TINY, 0.0),
        (2.0**127, 2.0**127, inf, inf),
        (inf, -inf, nan, -inf),
        (inf, 0, inf, nan),
        (nan, 1, nan, nan),
    ],
)
def test_add_and_mul_round_to_nearest_even(x, y, total, product):
    assert_bits(evaluate(lambda b: b.own[0] + b.own[1], [x, y]), total)
    assert_bits(evaluate(lambda b: b.own[0] * b.own[1], [x, y]), product)


def test_relu_and_step_at_their_edges():
    x = [-inf, -1, -TINY, -0.0, 0.0, TINY, 2.5, inf, nan]
    assert_bits(evaluate(lambda b: b.own.relu(), x), [0, 0, 0, 0, 0, TINY, 2.5, inf, 0])
    assert_bits(evaluate(lambda b: b.own.step(), x), [0, 0, 0, 1, 1, 1, 1, 1, 0])


@pytest.mark.parametrize("batch", [1, 2000])
def test_relu_takes_every_nan_to_zero_at_any_batch_size(batch):
    kept, zeroed = [1, 0x7F800000], [0x7F800001, 0x7FC00000, 0xFFC00000, 0x80000000, 0x80000001]
    words = np.array((kept + zeroed) * 3, np.uint32)
    b = Builder("relu", [0] * len(words))
    b.next_state(b.own.relu())
    inputs = np.broadcast_to(words.view(np.float32), (batch, 5, len(words)))
    state = run_update(b.build(), inputs).state
    assert (state.view(np.uint32) == (kept + [0] * len(zeroed)) * 3).all()


@pytest.mark.parametrize("batch", [1, 2, 2000])
def test_softmax_adds_in_order_at_any_batch_size(batch):
    b = Builder("softmax", [0] * 64)
    b.next_state(b.own.softmax())
    program, row = b.build(), np.random.default_rng(0).standard_normal((5, 64), np.float32)
    expected, *_ = by_the_book.update(program.data, row.ravel().tolist(), 0, 0, 1)
    assert_bits(run_update(program, np.broadcast_to(row, (batch, 5, 64))).state[-1], expected)


@pytest.mark.parametrize("value", [0.1, -0.0, TINY, -inf, nan])
def test_fill_writes_its_value(value):
    assert_bits(evaluate(lambda b: b.fill(3, value), [7]), [value] * 3)


@pytest.mark.parametrize("padding", [0, 60])  # Long vectors take numpy's SIMD path.
@pytest.mark.parametrize(
    ("x", "index"),
    [
        ([1, 3, 3, 2], 1),
        ([-5, -2, -9], 1),
        ([-0.0, 0.0], 0),
        ([-1, 0.0, -0.0], 1),
        ([inf, nan, nan], 1),
        ([nan, inf], 0),
        ([-inf, -inf], 0),
    ],
)
def test_max_and_arg_max_take_the_first_nan_or_the_first_largest(x, index, padding):
    padded = x + x[-1:] * padding
    assert_bits(evaluate(lambda b: b.own.argmax(), padded), index)
    assert_bits(evaluate(lambda b: b.own.max(), padded), x[index])


def test_mat_mul_stores_its_matrices_row_by_row():
    product = evaluate(lambda b: b.matmul(b.own[:6], b.own[6:], m=2, k=3, n=2), np.arange(1, 13))
    assert_bits(product, [58, 64, 139, 154])


def test_mat_mul_starts_at_plus_zero_and_does_not_skip_zero_weights():
    assert_bits(evaluate(lambda b: b.own @ [1], [-0.0]), 0.0)
    assert_bits(evaluate(lambda b: b.own @ [1, 1], [-0.0, -0.0]), 0.0)
    assert_bits(evaluate(lambda b: b.own @ [1, 0], [1, inf]), nan)


@pytest.mark.parametrize(
    ("batch", "columns"), [(1, 1), (1, 2), (2, 1), (3, 50), (100, 7), (150, 200), (2100, 30)]
)
def test_mat_mul_ascends_and_never_fuses_at_any_batch_size(batch, columns):
    def product(state, weights):
        matrix = np.repeat(np.array(weights)[:, None], columns, axis=1)
        return set(evaluate(lambda b: b.own @ matrix, np.tile(state, (batch, 1))).ravel().tolist())

    # In order, each 1 is lost against 2^24. In any other order some are not.
    assert product([BIG, *[1] * 62, -BIG], [1] * 64) == {0}
    assert product([*[1] * 62, BIG, -BIG], [1] * 64) == {62}
    # (1 + 2^-12)² rounds to 1 + 2^-11. A fused multiply-add would keep the 2^-24.
    near_one = 1 + 2.0**-12
    assert product([-1, near_one], [1, near_one]) == {2.0**-11}


def test_mat_mul_is_within_its_rounding_bound_of_the_exact_product():
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=40).astype("f4"), rng.normal(size=(40, 5)).astype("f4")
    for column, result in zip(w.T, evaluate(lambda b: b.own @ w, x).tolist(), strict=True):
        terms = [Fraction(p) * Fraction(q) for p, q in np.column_stack([x, column]).tolist()]
        assert abs(Fraction(result) - sum(terms)) <= sum(map(abs, terms)) * 41 / 2**24


def test_softmax_is_within_a_few_ulps_of_float64_over_the_whole_range_of_exp():
    x = np.zeros((20_000, 2), np.float32)
    x[:, 1] = np.linspace(-87, 0, len(x))
    powers = np.exp(x.astype(np.float64))
    expected = powers / powers.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(evaluate(lambda b: b.own.softmax(), x), expected, rtol=4 * 2.0**-24)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([1e30] * 4, [0.25] * 4),
        ([0, -87.1, -inf], [1, 0, 0]),
        ([3e38, -3e38], [1, 0]),
        ([0, nan], [nan, nan]),
        ([0, inf], [nan, nan]),
        ([-inf, -inf], [nan, nan]),
    ],
)
def test_softmax_at_its_edges(x, expected):
    assert_bits(evaluate(lambda b: b.own.softmax(), x), expected)


def test_random_numbers_run_on_from_one_fill_to_the_next():
    seed, chip, update = 0xFFFFFFFF, 0xE660583883265F2A, 0xFFFFFFFE
    drawn = evaluate(
        lambda b: b.concatenate([b.random(3), b.random(2)]),
        [0],
        seed=seed,
        cell_id=chip,
        update=update,
    )
    assert_bits(drawn, [by_the_book.random(seed, chip, update, i) for i in range(5)])


@pytest.mark.parametrize(("name", "shift"), [("seed", 0), ("update", 0), ("cell_id", 32)])
def test_random_numbers_are_uniform_and_unrelated_between_neighbouring_keys(name, shift):
    keys = np.arange(4000, dtype=np.uint64) << np.uint64(shift)
    drawn = evaluate(lambda b: b.random(2), np.zeros((len(keys), 1)), **{name: keys})
    counts, _ = np.histogram(drawn, bins=16, range=(0, 1))
    assert counts.sum() == drawn.size
    assert ((counts - 500) ** 2 / 500).sum() < 45  # χ², 15 degrees of freedom, p = 0.0001.
    series = [drawn[:-1, 0], drawn[1:, 0], drawn[:-1, 1]]
    assert abs(np.corrcoef(series) - np.eye(3)).max() < 0.06


def test_led_levels_become_the_nearest_byte():
    levels = {-inf: 0, -1: 0, 0.001: 0, 0.002: 1, 0.5: 128, 0.998: 254, 1: 255, inf: 255, nan: 0}
    b = Builder("leds", [0])
    b.show(np.resize(list(levels), 75))
    leds = run_update(b.build(), np.zeros((1, 5, 1))).leds
    assert leds.dtype == np.uint8
    assert leds[0].tolist() == np.resize(list(levels.values()), 75).tolist()
