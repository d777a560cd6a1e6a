"""The fast way of the ordered product, and what happens where numpy's einsum is not exact."""

import numpy as np
import pytest

from bench.reference import matmul, same_bits
from tests_sim.program.random_programs import nasty_floats
from tests_sim.reference.by_the_book import f32, ordered_sum


@pytest.mark.parametrize("fusing", [False, True])
@np.errstate(all="ignore")
def test_a_product_with_weights_keeps_every_bit_even_if_einsum_does_not(monkeypatch, fusing):
    def rounds_only_once(a, b, out):
        out[0] = b[:, :, 0].T.astype(float) @ a[0]

    if fusing:
        monkeypatch.setattr(matmul, "_by_einsum", rounds_only_once)
    monkeypatch.setattr(matmul, "_einsum_is_exact", matmul._einsum_is_exact.__wrapped__)
    rng = np.random.default_rng(0)
    for k, n, batch in [(2, 1, 16), (9, 1, 17), (5, 20, 16), (12, 3, 40)] * 8:
        a, b = nasty_floats(rng, (1, k, batch)), nasty_floats(rng, (k, n, 1))
        out = np.ones((1, n, batch), np.float32)
        matmul.ordered_matmul(a, b, out)
        products = b.astype(float) * a[0, :, None]
        expected = np.apply_along_axis(lambda terms: ordered_sum(map(f32, terms)), 0, products)
        assert same_bits(out[0], expected).all()
