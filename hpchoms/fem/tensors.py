"""Powers of many small symmetric tensors. numpy's `eigh` calls LAPACK for each, which takes ten times as long."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


def tensor_power(tensors: Array, exponent: float, least: float = 0.0) -> Array:
    """Of (..., dim, dim) tensors that are not negative. Eigenvalues are first raised to `least`, and to round-off."""
    dim, result = tensors.shape[-1], np.empty(tensors.shape)
    given = np.ascontiguousarray(tensors, float)
    _kernels.powers(dim=dim, count=given.size // dim**2, tensors=given, exponent=exponent, least=least, out=result)
    return result
