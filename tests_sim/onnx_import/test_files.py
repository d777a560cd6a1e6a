"""Damaged and unreasonable files, and the check that stands behind every import."""

import numpy as np
import pytest

from bench import Program
from bench.errors import InputError
from bench.reference import run_update

pytestmark = pytest.mark.train


@pytest.fixture
def save(tmp_path):
    """Writes a model from ONNX's text form."""
    import onnx

    def save(body, inputs="float[1,2,4,4] x", output="float[1,2,4,4] y", opset=18):
        text = f'<ir_version: 9, opset_import: ["": {opset}]> g ({inputs}) => ({output}) {{{body}}}'
        onnx.save(onnx.parser.parse_model(text), tmp_path / "m.onnx")
        return tmp_path / "m.onnx"

    return save


MIX = "w = Constant<value = float[2,2,1,1] {1, 2, 3, 4}>() z = Conv(x, w) y = Tanh(z)"


def test_five_inputs_are_the_five_states(save):
    inputs = ", ".join(f"float[1,2] {name}" for name in "onesw")
    program = Program.from_onnx(save("d = Sub(e, w) y = Mul(d, n)", inputs, "float[1,2] y"))
    assert run_update(program, [np.arange(10).reshape(5, 2)]).state.tolist() == [[-8, -12]]


@pytest.mark.parametrize(
    ("equation", "weights"),
    [
        ("abcd,de->abce", (2, 2)),
        ("...k,ck", (2, 2)),
        ("ed,abcd->abce", (2, 2)),
        ("bhwc,c->bhwc", (2,)),
        ("bhwk,kjc->bhwc", (2, 3, 2)),
    ],
)
def test_an_einsum_with_weights_gives_numpys_values(save, equation, weights):
    rng = np.random.default_rng(0)
    w, x = rng.integers(-5, 5, weights), rng.integers(-5, 5, (1, 1, 1, 2))
    operands = "w, x" if equation.startswith("ed") else "x, w"
    body = f"w = Constant<value = float{list(weights)} {{{', '.join(map(str, w.ravel()))}}}>() "
    body += f'y = Einsum<equation = "{equation}">({operands})'
    program = Program.from_onnx(save(body, "float[1,4,4,2] x", "float[1,4,4,2] y"), [0, 0])
    expected = np.einsum(equation, *((w, x) if operands == "w, x" else (x, w)))
    assert run_update(program, np.tile(x[0], (1, 5, 1))).state.tolist() == expected[0, 0].tolist()


SET_CHANNEL_1 = """
    at = Constant<value = int64[1,2] {0, 1}>()  first = Constant<value = int64 {0}>()
    own = Gather<axis = 1>(x, first)  new = Neg(own)  y = ScatterND(x, at, new)
"""


def test_a_scatter_sets_a_channel(save):
    program = Program.from_onnx(save(SET_CHANNEL_1), [0, 0])
    assert run_update(program, [np.arange(3, 13).reshape(5, 2)]).state.tolist() == [[3, -3]]


def test_a_mask_from_jax_fires_at_the_rate_that_was_written(save):
    import onnx

    def rate(producer, one):
        path = save(f"""
            {one} = Constant<value = float {{1}}>()  p = Constant<value = float[1,1] {{0.25}}>()
            odds = Sub({one}, p)  fires = Bernoulli(odds)  y = Add(o, fires)
        """, ", ".join(f"float[1,1] {name}" for name in "onesw"), "float[1,1] y")  # fmt: skip
        model = onnx.load(path)
        model.producer_name = producer
        onnx.save(model, path)
        inputs = np.zeros((4000, 5, 1))
        return run_update(Program.from_onnx(path), inputs, cell_id=range(4000)).state.mean()

    assert rate("jax2onnx", "bernoulli_one_0") == pytest.approx(0.25, abs=0.03)
    assert rate("pytorch", "bernoulli_one_0") == pytest.approx(0.75, abs=0.03)
    with pytest.raises(InputError, match="as p or as 1 − p"):
        rate("jax2onnx", "unity")


def test_a_wrong_translation_never_becomes_a_program(save, monkeypatch):
    from bench.onnx.elementwise import ELEMENTWISE

    monkeypatch.setitem(ELEMENTWISE, "Tanh", lambda b, a, x: x.tanh() * 1.001)
    with pytest.raises(InputError, match=r"would differ from ONNX's reference evaluator by 0\.001"):
        Program.from_onnx(save(MIX))


def test_unreasonable_models_are_refused(save):
    huge = "s = Constant<value = int64[2] {1000000, 1000000}>() h = ConstantOfShape(s) "
    huge += "m = ReduceMax(h) y = Add(x, m)"
    for words, arguments in {
        r"'h' \(ConstantOfShape\): its tensors are too large": [huge],
        r"'y' \(Log\): cells cannot": ["y = Log(x)"],
        r"it takes \[1, 2, 9999, 9999\]": ["y = Relu(x)", "float[1,2,9999,9999] x"],
        r"it takes \[1, 7\]": ["y = Relu(x)", "float[1,7] x"],
        "is not float32": ["y = Relu(x)", "double[1,2,4,4] x"],
        "no output for the next state": ["leds = Relu(x)", "float[1,10] x", "float[1,10] leds"],
        "can only set elements": [SET_CHANNEL_1.replace("ND(", 'ND<reduction = "mul">(')],
        "weights must not depend": ['y = Einsum<equation = "abcd,abcd->abcd">(x, x)'],
        "one tensor of weights": ['y = Einsum<equation = "abcd->abdc">(x)'],
        "opset is 9": ["y = Relu(x)", "float[1,10] x", "float[1,10] y", 9],
    }.items():
        with pytest.raises(InputError, match=words):
            Program.from_onnx(save(*arguments))
    with pytest.raises(InputError, match="2 channels, and initial has 3"):
        Program.from_onnx(save(MIX), [0, 0, 0])


def test_weights_in_another_file_are_refused(save):
    import onnx

    path = save(MIX)
    model = onnx.load(path)
    weights = model.graph.node[0].attribute[0].t
    weights.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(weights), "w"))
    onnx.save(model, path, save_as_external_data=True, size_threshold=0, convert_attribute=True)
    with pytest.raises(InputError, match=r"node 'w'.*outside file.*external_data=False"):
        Program.from_onnx(path)


def test_a_damaged_file_gives_one_line_or_a_checked_program(save):
    path, rng = save(MIX), np.random.default_rng(0)
    data = path.read_bytes()
    damaged = [data[:n] for n in range(0, len(data), 5)] + [bytes(17 << 20)]
    for at in rng.integers(len(data), size=200):
        damaged.append(data[:at] + rng.bytes(1) + data[at + 1 :])
    messages = []
    for content in damaged:
        path.write_bytes(content)
        try:
            Program.from_onnx(path)
        except InputError as error:
            messages.append(str(error))
    assert 150 < len(messages) < len(damaged)
    assert all(text.startswith(str(path)) and text.isprintable() for text in messages)
