"""The net heat that grey surfaces lose, from their emissive powers E = sigma T⁴. Collective.

Between E and the radiosity J lies the conductance D = A e / (1 - e), and between the radiosities the network L. With S
the openings, the loss is q = D (E - J) = L J + S (J - E_ambient). It is taken from the second form, so the losses add
up to what leaves through the openings, however roughly J is solved.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.parallel.collective import summed
from hpchoms.radiation.krylov import conjugate_gradients
from hpchoms.radiation.network import Views

# A surface with no emissivity keeps a trace, so that a pore which it lines has a radiosity. A black one reflects one.
LEAST_EMISSIVITY, _MOST_EMISSIVITY = 1e-6, 1 - 1e-7


def surface_conductance(emissivity: Array) -> Array:
    """D, per area."""
    bounded = np.clip(emissivity, LEAST_EMISSIVITY, _MOST_EMISSIVITY)
    return bounded / (1 - bounded)


class Radiosity:
    """Arrays are at the owned sites. Unless the surfaces are `opened`, what leaves them comes back where it left."""

    def __init__(self, views: Views, *, opened: bool = False) -> None:
        self.views, self._comm = views, views.sites.comm
        self._openings = views.openings * opened
        self._diagonal = views.sites.collect(views.links.diagonal).clip(0) + self._openings

    def losses(self, emissive: Array, emissivity: Array, ambient: Array | None, tolerance: float) -> Array:
        """`ambient` is the emissive power behind the openings, if any. `tolerance` is relative."""
        # Differences from one value keep the rounding of large, even powers out of the losses.
        total, count = summed(self._comm, [emissive.sum(), len(emissive)])
        black = self.views.outflow(emissive - total / max(count, 1))
        black += self._openings * (emissive if ambient is None else emissive - ambient)
        return self.reflected(black, emissivity, tolerance)

    def reflected(self, black: Array, emissivity: Array, tolerance: float) -> Array:
        """The losses, from those that black surfaces would have."""
        surface = self.views.areas * surface_conductance(emissivity)
        inverse = np.divide(1, surface + self._diagonal, out=np.zeros(len(black)), where=surface > 0)
        drop = conjugate_gradients(
            lambda values: surface * values + self._outflow(values),
            lambda residual: inverse * residual,
            black,
            lambda left, right: float(summed(self._comm, left @ right)),
            lambda error, gained, _: not error > tolerance**2 * gained,
        )
        return black - self._outflow(drop)

    def slopes(self, emissivity: Array) -> Array:
        """About how fast a site's loss grows with its own E, where the others stay as they are."""
        surface = self.views.areas * surface_conductance(emissivity)
        return surface * self._diagonal / (surface + self._diagonal + 1e-300)

    def _outflow(self, values: Array) -> Array:
        return self.views.outflow(values) + self._openings * values
