"""Imports against ONNX Runtime, which shares no code with ONNX's evaluator, the import's judge."""

import numpy as np
import pytest

from bench.errors import InputError
from bench.layout import Layout
from bench.reference import Lockstep

pytestmark = pytest.mark.train

SHAPE = (1, 4, 5, 6)
OPSETS = (11, 13, 18, 21)


def ints(**named):
    return {name: np.array(numbers, np.int64) for name, numbers in named.items()}


CONSTANTS = {
    **ints(i0=[0], i1=[1], i2=[2], i4=[4], back=[-1], far=[-100], i20=[2, 0], hw=[2, 3]),
    **ints(
        i00=[0, 0], i21=[2, 1], i56=[5, 6], i77=[7, 7], picks=[-1, 0, 2, -3], flat=[1, -1, 1, 1]
    ),
    **ints(ring=[0, 0, 1, 1] * 2, whole=[-7, 7, -8, 5], by=[2, -2, 3, -3], keep=[0, 0, 5, -1]),
    "half": np.float32(0.5),
    "seven": np.float32(0.7),
    "three": np.float32(3),
    "positive": np.float32([0.5, 1, 2, 3]),
    **{
        name: np.random.default_rng(len(name)).uniform(-1, 1, shape).astype(np.float32)
        for name, shape in {
            "w": (1, 4, 1, 1),
            "v4": (4,),
            "m44": (4, 4),
            "m122": (1, 2, 2),
            "k33": (4, 4, 3, 3),
            "k13": (4, 4, 1, 3),
            "narrow": (1, 4, 3, 3),
            "grouped": (4, 2, 3, 3),
        }.items()
    },
}
# Each must give the same on the state, which is translated, as on weights, which are evaluated.
UNARY = (
    "Abs Ceil Cos Elu Erf Exp Floor HardSigmoid LeakyRelu Neg Reciprocal Relu Round Selu Sigmoid"
)
UNARY += " Sign Sin Softplus Softsign Tanh"
ON_EITHER = {
    **{f"r = {name}(a)": OPSETS[::3] for name in UNARY.split()},
    **{f"r = {name}(a)": (21,) for name in ("Gelu", "Mish", "HardSwish")},
    **{f"r = {name}(a, seven)": (13,) for name in ("Div", "Min", "Max", "PRelu", "Mod<fmod = 1>")},
    **{f"r = Reduce{name}<axes = [1]>(a)": (11,) for name in ("Sum", "L1", "L2", "Mean")},
    **{f"r = Reduce{name}(a, i1)": (18,) for name in ("Min", "Max", "L2", "SumSquare")},
    "r = ReduceSumSquare<noop_with_empty_axes = 1>(a)": (18,),
    "r = Clip(a, seven, half)": OPSETS,
    "r = Pow(a, three)": OPSETS,
    "p = LessOrEqual(a, half) r = Cast<to = 1>(p)": (13, 18),
    "r = BatchNormalization(a, v4, positive, v4, positive)": OPSETS,
    "t = Transpose<perm = [0,2,3,1]>(a) n = LayerNormalization(t, v4, positive) "
    "r = Transpose<perm = [0,3,1,2]>(n)": (18,),
    "r = Softmax<axis = 1>(a)": (13, 18),
    "r = Gather<axis = 1>(a, picks)": OPSETS,
    "r = Slice(a, far, far, i1, back)": OPSETS,
    "r = Slice(a, i4, far, i1, back)": OPSETS,
    "p, q = Split<axis = 1>(a) r = Concat<axis = -3>(q, p)": (11, 13),
    "p, q = Split<axis = 1, num_outputs = 2>(a) r = Concat<axis = 1>(q, p)": (18,),
    "u = Unsqueeze<axes = [2, 0]>(a) r = Squeeze<axes = [2, 0]>(u)": (11,),
    "u = Unsqueeze(a, i20) r = Squeeze(u, i20)": (13, 21),
}
FLAT = " r = Reshape(c, flat) y = Mul(x, r)"
CAST = " c = Cast<to = 1>(n)" + FLAT
POOL = "<kernel_shape = [3, 3], pads = [1, 1, 1, 1]"
CASES = {
    **{
        f"a = Identity({source}) {body} y = Add(x, r)": opsets
        for body, opsets in ON_EITHER.items()
        for source in "xw"
    },
    "c = Softmax<axis = 1>(m122)" + FLAT: OPSETS,
    "c = Softmax(m122)" + FLAT: OPSETS,
    "n = Div(whole, by)" + CAST: (13,),
    "n = Mod(whole, by)" + CAST: (13,),
    "n = Mod<fmod = 1>(whole, by)" + CAST: (13,),
    "u = Unsqueeze<axes = [2, 0]>(m44) s = Shape(u) n = Identity(s)" + CAST: (11,),
    "g = Gemm<alpha = 2.0, beta = 0.5, transA = 1>(m44, m44, v4) c = MatMul(g, v4)" + FLAT: (13,),
    "y = Reshape(x, keep)": (13,),
    "y = Conv<pads = [1, 1, 1, 1]>(x, k33, v4)": (11, 21),
    'y = Conv<auto_pad = "SAME_UPPER", group = 2>(x, grouped)': (13,),
    'y = Conv<auto_pad = "SAME_LOWER">(x, k13)': (13,),
    'p = Pad(x, ring) y = Conv<auto_pad = "VALID">(p, k33)': (13,),
    "t = Tanh(x) c = Conv<pads = [1, 1, 1, 1]>(t, narrow) y = Mul(x, c)": (13,),
    "c = Conv<pads = [1, 1, 1, 1]>(x, k33) t = Relu(c) y = Conv<pads = [1, 1, 1, 1]>(t, k33)": (
        13,
    ),
    "c = Conv<pads = [0, 1, 0, 1]>(x, k13) y = Conv<pads = [0, 1, 0, 1]>(c, k13)": (13,),
    f"y = MaxPool{POOL}>(x)": OPSETS,
    f"y = AveragePool{POOL}>(x)": OPSETS,
    f"y = AveragePool{POOL}, count_include_pad = 1>(x)": (13,),
    'y = MaxPool<kernel_shape = [3, 3], auto_pad = "SAME_UPPER">(x)': (13,),
    'y = AveragePool<kernel_shape = [3, 1], auto_pad = "SAME_UPPER">(x)': (13,),
    "p = Pad(x, ring) y = MaxPool<kernel_shape = [3, 3]>(p)": (13,),
    "t = Transpose<perm = [0,1,3,2]>(x) p = MaxPool<kernel_shape = [3, 1], pads = [1, 0, 1, 0]>(t) "
    "y = Transpose<perm = [0,1,3,2]>(p)": (13,),
    "p = Pad(x, ring) a = Slice(p, i00, i56, hw) b = Slice(p, i21, i77, hw) y = Sub(a, b)": (13,),
}


@pytest.fixture
def save(tmp_path):
    import onnx

    def save(body, opset, outputs="float[1,4,5,6] y"):
        head = f'<ir_version: 9, opset_import: ["": {opset}]> g (float[1,4,5,6] x) => ({outputs})'
        model = onnx.parser.parse_model(f"{head} {{{body}}}")
        for name in {name for node in model.graph.node for name in node.input} & CONSTANTS.keys():
            tensor = onnx.numpy_helper.from_array(np.asarray(CONSTANTS[name]), name)
            model.graph.initializer.append(tensor)
        onnx.save(model, tmp_path / "m.onnx")
        return tmp_path / "m.onnx"

    return save


def both(path, judged=None, x=None, **options):
    """One step on the reference engine, and ONNX Runtime's outputs: each a row for each cell."""
    import onnxruntime

    from bench.onnx import import_model

    program = import_model(path, [0] * 4, synchronous=True, **options).program
    x = np.random.default_rng(1).uniform(-2, 2, SHAPE).astype(np.float32) if x is None else x
    cells = Lockstep(program, Layout.parse("grid:6x5:upright").poses(), range(30))
    cells.states[:, :4] = x.reshape(4, 30).T
    cells.step(program.generations.updates)
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = 1
    theirs = onnxruntime.InferenceSession(judged or path.read_bytes(), settings).run(None, {"x": x})
    return cells, [output.reshape(-1, 30).T for output in theirs]


# In CI, other tests hold the plain functions against PyTorch and numpy.
PLAIN = tuple(f" r = {name}(a) " for name in UNARY.split())


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(body, id=body, marks=[pytest.mark.full] * any(p in body for p in PLAIN))
        for body in CASES
    ],
)
def test_an_import_gives_what_onnx_runtime_gives(save, body):
    for opset in CASES[body]:
        cells, [expected] = both(save(body, opset))
        assert cells.states[:, :4] == pytest.approx(expected, rel=1e-5, abs=1e-5), opset


@pytest.mark.parametrize("mode", ["wrap", "reflect", "edge"])
@pytest.mark.parametrize(
    "then",
    ["y = Conv(p, k33)", "y = MaxPool<kernel_shape = [3, 3]>(p)", "y = Slice(p, i00, i56, hw)"],
)
def test_other_padding_is_taken_only_as_zeros_and_only_when_asked(save, mode, then):
    with_zeros = save(f"p = Pad(x, ring) {then}", 19).read_bytes()
    path = save(f'p = Pad<mode = "{mode}">(x, ring) {then}', 19)
    with pytest.raises(InputError, match="--zero-edges"):
        both(path)
    cells, [expected] = both(path, with_zeros, zero_edges=True)
    assert cells.states[:, :4] == pytest.approx(expected, abs=1e-5)


def test_whole_numbers_stay_exact_through_kernels_and_division(save, monkeypatch):
    monkeypatch.setitem(CONSTANTS, "k33", np.round(7 * CONSTANTS["k33"]))
    monkeypatch.setitem(CONSTANTS, "three", np.float32(41))
    x = 41 * np.random.default_rng(0).integers(0, 3, SHAPE).astype(np.float32)
    body = "c = Conv<pads = [1, 1, 1, 1]>(x, k33) d = Div(c, three) y = Floor(d)"
    cells, [expected] = both(save(body, 13), x=x)
    assert cells.states[:, :4].tolist() == expected.tolist()


@pytest.mark.parametrize("kernel", ["k13", "k33"])
def test_outputs_named_scores_and_leds_become_those(save, monkeypatch, kernel):
    rng = np.random.default_rng(0)
    monkeypatch.setitem(CONSTANTS, "head", rng.uniform(-1, 1, (75, 4, 1, 1)).astype(np.float32))
    body = f'c = Conv<auto_pad = "SAME_UPPER">(x, {kernel}) y = Tanh(c) '
    body += "scores = Slice(c, i0, i2, i1) leds = Conv(y, head)"
    path = save(body, 13, "float[1,2,5,6] scores, float[1,4,5,6] y, float[1,75,5,6] leds")
    cells, [scores, _, leds] = both(path, labels=["cat", "dog"])
    assert cells.program.labels == ("cat", "dog")
    assert cells.outcome.outputs["scores"] == pytest.approx(scores, abs=1e-5)
    assert abs(cells.outcome.leds - 255 * leds.clip(0, 1)).max() < 0.51
    with pytest.raises(InputError, match="2 scores for 3 labels"):
        both(path, labels=["a", "b", "c"])
