import numpy as np
import pytest

from hpchoms.fem.tensors import tensor_power


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("exponent", "least"), [(0.5, 0), (-0.5, 0), (1, 0.3)])
def test_powers_are_those_of_the_eigenvalues(dim, exponent, least):
    random = np.random.default_rng(0)
    vectors, values = np.linalg.qr(random.normal(size=(200, dim, dim)))[0], 10 ** random.uniform(-3, 1, (200, 1, dim))
    values[:50, :, 0] = values[:50, :, 1]
    tensors, exact = (vectors * one @ vectors.swapaxes(1, 2) for one in (values, np.maximum(values, least) ** exponent))
    assert tensor_power(tensors, exponent, least) == pytest.approx(exact, abs=1e-9)
