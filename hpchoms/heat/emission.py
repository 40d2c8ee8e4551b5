"""∫ e T⁴ v by quadrature of degree two. Lumping it would shift the peak in an inclusion."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.repeats import find_repeats
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_LANES = 4  # as in emission.c


class Emission:
    """On `elements` given in slots. `weights`, (elements,), multiply their volumes."""

    def __init__(self, elements: Array, phases: Array, volumes: Array, slots: int, weights: Array | None) -> None:
        self._dim = elements.shape[1] - 1
        self.repeats = repeats = find_repeats(elements, phases, volumes, slots, _LANES, weights)
        padding = -len(repeats.single) % _LANES
        single = np.append(repeats.single, repeats.single[:1].repeat(padding))
        self._elements = elements[single]
        self._volumes = volumes[single] if weights is None else volumes[single] * weights[single]
        self._volumes[len(repeats.single) :] = 0
        # T, e and the power of one group, and room to align them.
        self._work = np.empty(_LANES * (3 * repeats.groups[:, 2].max(initial=0) + 1))

    def add(self, temperature: Array, coefficient: Array, power: Array, *, uniform: bool) -> None:
        """All are given at the slots. If `uniform`, the coefficient is the same throughout each phase."""
        uniform = uniform and bool(temperature.min(initial=0) >= 0)
        fields, repeats = (
            {"dim": self._dim, "T": temperature, "e": coefficient, "power": power, "uniform": uniform},
            self.repeats,
        )
        if len(repeats.groups):
            _kernels.emit_copies(
                **fields, count=len(repeats.groups), groups=repeats.groups, corners=repeats.corners,
                volumes=repeats.shares, slots=repeats.nodes, scales=repeats.volumes, work=self._work,
            )  # fmt: skip
        if len(self._volumes):
            _kernels.emit_single(
                **fields, groups=len(self._volumes) // _LANES, elements=self._elements, volumes=self._volumes
            )
