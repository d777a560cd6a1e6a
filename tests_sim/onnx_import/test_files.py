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
        "2 outputs": ["y = Relu(x) z = Relu(x)", "float[1,10] x", "float[1,10] y, float[1,10] z"],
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
