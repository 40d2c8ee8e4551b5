"""The net heat that grey surfaces lose, from their emissive powers E = sigma T⁴. Collective.

Between E and the radiosity J lies the conductance D = A e / (1 - e), and between the radiosities the network L. With S
the openings, the loss is q = D (E - J) = L J + S (J - E_ambient). It is taken from the second form, so the losses add
up to what leaves through the openings, however roughly J is solved.
"""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.collective import summed
from hpchoms.radiation.krylov import Map, conjugate_gradients
from hpchoms.radiation.network import Views

# A surface with no emissivity keeps a trace, so that a pore which it lines has a radiosity. A black one reflects one.
LEAST_EMISSIVITY, _MOST_EMISSIVITY = 1e-6, 1 - 1e-7


def surface_conductance(emissivity: Array) -> Array:
    """D, per area."""
    bounded = np.clip(emissivity, LEAST_EMISSIVITY, _MOST_EMISSIVITY)
    return bounded / (1 - bounded)


def radiosity_drop(
    apply: Map, diagonals: tuple[Array, Array], black: Array, comm: MPI.Intracomm, tolerance: float
) -> Array:
    """E - J, from (D + L + S) (E - J) = the losses that `black` surfaces would have. `diagonals` are of D and L + S."""
    inverse = np.divide(1, np.add(*diagonals), out=np.zeros(len(black)), where=diagonals[0] > 0)
    return conjugate_gradients(
        apply,
        lambda residual: inverse * residual,
        black,
        lambda left, right: float(summed(comm, left @ right)),
        lambda error, gained, _: not error > tolerance**2 * gained,
    )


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
        roots = np.sqrt(surface_conductance(emissivity))
        drop = radiosity_drop(
            lambda values: roots * self.views.weighted(roots * values) + self._outflow(values),
            (roots**2 * self.views.areas, self._diagonal),
            black,
            self._comm,
            tolerance,
        )
        return black - self._outflow(drop)

    def slopes(self, emissivity: Array) -> Array:
        """About how fast a site's loss grows with its own E, where the others stay as they are."""
        surface = self.views.areas * surface_conductance(emissivity)
        return surface * self._diagonal / (surface + self._diagonal + 1e-300)

    def _outflow(self, values: Array) -> Array:
        return self.views.outflow(values) + self._openings * values
