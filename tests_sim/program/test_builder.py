"""The Builder against the same expressions in plain numpy."""

from math import inf, nan

import numpy as np
import pytest

from bench.errors import InputError
from bench.program import Builder, Code
from bench.reference import run_update
from tests_sim.program.evaluating import assert_bits, evaluate

X = np.array([1, -2, 3, 0.5], np.float32)
W = np.arange(12).reshape(4, 3)
EXPRESSIONS = {
    "scalars on both sides": lambda x: 2 * (1 - x) + (x - 3) * np.float32(0.5),
    "arrays on both sides": lambda x: X * x + (X - x) + (x + [1, 2, 3, 4]),
    "negation": lambda x: -x - x,
    "a value of length 1 is repeated": lambda x: x[0] * x + (X - x[-1]),
    "slices": lambda x: x[1:] * x[:-1] + x[-3:][:100],
    "strides": lambda x: x[::-1][::2],
    "matrix on the right": lambda x: x @ W,
    "matrix on the left": lambda x: W.T @ x,
    "dot products": lambda x: x @ x + X @ x + x @ X,
    "reductions": lambda x: x.sum() + 10 * x.max() + 100 * x.argmax(),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_means_what_it_means_in_numpy(name):
    expression = EXPRESSIONS[name]
    assert evaluate(lambda b: expression(b.own), X).tolist() == np.ravel(expression(X)).tolist()


def test_clamp_bounds_everything():
    x = [-inf, -1e30, -2, -0.25, 1.5, 7, 1e30, inf, nan]
    assert_bits(evaluate(lambda b: b.own.clamp(-1, 2), x), [-1, -1, -1, -0.25, 1.5, 2, 2, 2, -1])
    assert_bits(evaluate(lambda b: b.own.clamp([0, 1], [2, 3]), [5, 0]), [2, 1])


def test_a_comparison_and_a_wide_clamp_give_numpys_values():
    x = [0.01, -0.5, 3, 2]
    assert evaluate(lambda b: b.own * 0 + (b.own == 3), x).tolist() == [0, 0, 1, 0]
    assert_bits(evaluate(lambda b: b.own.clamp(0, 1e9), x), [0.01, 0, 3, 2])


def test_dividing_by_one_negative_zero_keeps_the_signs():
    assert evaluate(lambda b: b.own[:2] / b.own[2], [3, -2, -0.0]).tolist() == [-inf, inf]


def test_a_program_is_of_version_2_only_if_it_needs_that():
    def built(expression):
        b = Builder("p", X)
        b.own.tanh() + b.buttons[0]  # Unused.
        b.output("y", expression(b, b.own))
        program = b.build()
        return program.version, program.needs

    def old(b, x):
        return b.where((x > 1) | (x != 2), abs(x) ** 3 / 7, x.minimum(x.mean()).clamp(0, inf))

    assert built(old) == (1, ())
    assert built(lambda b, x: (1 / x).sigmoid()) == (2, ("DIV", "SIGMOID"))
    assert built(lambda b, x: b.facing[3] + b.buttons[7]) == (2, ("buttons", "facing"))


def test_concatenation_keeps_every_bit():
    joined = evaluate(lambda b: b.concatenate([b.own, 7, [8, 9], b.own[0]]), [-0.0, inf, 1e-45])
    assert_bits(joined, [-0.0, inf, 1e-45, 7, 8, 9, -0.0])


def test_everything_reads_the_old_state_wherever_it_is_written():
    b = Builder("shift", [0, 0])
    b.next_state(b.inputs[1:3])
    b.output("old", b.own)
    b.show(b.own[0])
    outcome = run_update(b.build(), [np.arange(1, 11).reshape(5, 2)])
    assert (outcome.state.tolist(), outcome.outputs["old"].tolist()) == ([[2, 3]], [[1, 2]])
    assert (outcome.leds == 255).all()


def test_without_a_next_state_it_stays_and_the_leds_are_dark():
    outcome = run_update(Builder("idle", [0]).build(), np.full((1, 5, 1), 3))
    assert (outcome.state.tolist(), outcome.leds.any()) == ([[3]], False)


def test_random_expression_graphs_survive_the_sharing_of_buffers():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        inputs = rng.integers(-3, 4, (5, 3)).astype(np.float32)
        b = Builder("graph", inputs[0])
        pool = [(b.inputs, inputs.ravel()), (b.own, inputs[0])]
        for _ in range(rng.integers(1, 25)):
            pool.append(_grow(b, rng, pool))
        shown = {str(i): pool[i] for i in rng.integers(len(pool), size=3)} | {"last": pool[-1]}
        for name, (value, _) in shown.items():
            b.output(name, value)
        state = [pool[i] for i in rng.integers(len(pool), size=3)]
        b.next_state(b.concatenate([value[0] for value, _ in state]))
        outcome = run_update(b.build(), inputs[None])
        assert outcome.state[0].tolist() == [numbers[0] for _, numbers in state], seed
        for name, (_, numbers) in shown.items():
            assert outcome.outputs[name][0].tolist() == numbers.tolist(), seed


def _grow(b, rng, pool):
    """One more (value, its numbers) from recent ones."""
    (x, xs), (y, ys) = (pool[-min(len(pool), rng.geometric(0.4))] for _ in range(2))
    n, start = min(len(x), len(y)), rng.integers(len(x))
    match rng.integers(7):
        case 0:
            return x[:n] + y[-n:], xs[:n] + ys[-n:]
        case 1:
            return x[:n] * y[:n].step(), xs[:n] * (ys[:n] >= 0)
        case 2:
            return x[start:], xs[start:]
        case 3 if len(x) + len(y) < 100:
            return b.concatenate([x, y]), np.concatenate([xs, ys])
        case 4:
            return x.max() - y, xs.max() - ys
        case 5:
            weights = rng.integers(-1, 2, (len(x), 4)).astype(np.float32)
            return x.step() @ weights, (xs >= 0) @ weights
    return (1 - x).relu(), np.maximum(1 - xs, 0)


def test_a_long_chain_of_wide_values_runs_in_one_buffer():
    b = Builder("chain", [0])
    wide = b.fill(4096, 1)
    for _ in range(20):
        wide = (wide + wide).relu()
    b.next_state(wide.max())
    program = b.build()
    assert program.scratch_size == 4096
    assert run_update(program, np.zeros((1, 5, 1))).state[0, 0] == 2**20


def test_unused_results_cost_nothing_and_equal_constants_are_stored_once():
    b = Builder("lean", X)
    b.own.softmax()
    b.output("y", b.own @ W + b.north @ W.copy())
    program = b.build()
    assert [op.code for op in program.operations] == [Code.MAT_MUL, Code.MAT_MUL, Code.ADD]
    assert len(program.constants) == W.size
    assert b.build() == program


def _many_operations(b):
    x = b.own
    for _ in range(1025):
        x = x.relu()
    b.output("x", x)


MISTAKES = {
    r"ADD shapes \(4,\) and \(3,\)": lambda b: b.own + np.ones(3),
    r"MUL shapes \(4,\) and \(4, 3\)": lambda b: b.own * W,
    r"\(4,\) @ \(3, 4\)": lambda b: b.own @ W.T,
    r"\(4, 3\) @ \(4,\)": lambda b: W @ b.own,
    "state needs 4 floats, not 20": lambda b: b.next_state(b.inputs),
    "needs 75 floats, not 4": lambda b: b.show(b.own),
    "called already": lambda b: [b.next_state(0), b.next_state(1)],
    "named twice": lambda b: [b.output("x", 0), b.output("x", 1)],
    "is empty": lambda b: b.own[2:2],
    "empty array": lambda b: b.constant([]),
    "nothing to concatenate": lambda b: b.concatenate([]),
    "array of numbers, not 'x'": lambda b: b.own + "x",
    "Builder.concatenate": lambda b: b.next_state([b.own[0], 1, 2, 3]),
    "another Builder": lambda b: b.own + Builder("other", X).own,
    r"divide shapes \(4,\) and \(4, 3\)": lambda b: b.own / (W + 1),
    r"compare shapes \(4,\) and \(3,\)": lambda b: b.own == [1, 2, 3],
    "choose between shapes": lambda b: b.where(b.own, b.inputs, 0),
    "expected a vector": lambda b: b.maximum(W, b.own[0]),
    "not 1.5": lambda b: b.own**1.5,
    "not nan": lambda b: b.own**nan,
    "not <Value": lambda b: b.own**b.own,
    "only comparisons": lambda b: b.own & (b.own > 0),
    "branch on a value": lambda b: 0 < b.own < 1,
    "1e.40 is beyond float32": lambda b: b.own * 1e40,
    "whole number, not True": lambda b: b.own[[True, False, True, True]],
    "whole number, not <Value": lambda b: b.own[b.own > 0],
    "cannot branch": lambda b: bool(b.own),
    "low ≤ high": lambda b: b.own.clamp(1, 0),
    "size must be": lambda b: b.random(0),
    "5,000 floats of scratch": lambda b: b.output("x", b.random(5000)),
    "1,025 operations": _many_operations,
    "too large": lambda b: b.output("x", b.inputs @ np.ones((20, 2000))),
    "units of work": lambda b: b.output("x", b.matmul(1, 1, m=60, k=80, n=60)),
    "1 to 64 channels": lambda b: Builder("p", np.zeros(65)),
    "not 0.5": lambda b: Builder("p", X, period_ms=0.5),
    "31 bytes": lambda b: Builder("é" * 16, X).build(),
    "control characters": lambda b: Builder("p", X, labels=["a\nb"]).build(),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    def attempt(b):
        MISTAKES[message](b)
        b.build()

    with pytest.raises(InputError, match=message):
        attempt(Builder("p", X))


def test_a_value_unpacks_into_its_elements():
    assert [len(element) for element in Builder("p", X).own] == [1, 1, 1, 1]
