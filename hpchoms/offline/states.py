"""What a library keeps of the cell problems at one temperature, a state."""

from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import lumped
from hpchoms.offline.cell_file import StoredCell
from hpchoms.offline.correctors import Name
from hpchoms.offline.problems import MOMENTS
from hpchoms.parallel.farm import Results

STATE_ARRAYS = ("functions", "moments", "landmarks", "means")
_TIE = 1e-6  # of a function's range: symmetry makes ties, which round-off must not decide


class StatePacker:
    """Turns the results of a state's tasks into its arrays, with the functions `names` as columns."""

    def __init__(self, cell: StoredCell, names: list[Name]) -> None:
        self._cell, self._names = cell, names

    def arrays(self, results: Results) -> dict[str, Array]:
        phases, count = len(self._cell.fractions), len(self._names)
        functions = np.zeros((self._cell.nodes, count))
        landmarks, means = np.full((phases, count, 2), -1, np.int32), np.zeros((phases, count))
        for column, name in enumerate(self._names):
            functions[:, column] = results.get(name, 0.0)
            for phase, (nodes, weights) in self._phase_nodes.items():
                values = functions[nodes, column]
                landmarks[phase, column] = nodes[[_first_highest(values), _first_highest(-values)]]
                means[phase, column] = weights @ values
        found = (functions, results[MOMENTS], landmarks.reshape(phases, 2 * count), means)
        return dict(zip(STATE_ARRAYS, found, strict=True))

    @cached_property
    def _phase_nodes(self) -> dict[int, tuple[Array, Array]]:
        """For each phase that the cell has: its nodes, and their shares of its volume."""
        mesh, result = self._cell.mesh, {}
        sizes = mesh.volumes()
        for phase in np.flatnonzero(self._cell.fractions).tolist():
            mass = lumped(mesh.elements, sizes * (mesh.phases == phase), len(mesh.points))
            result[phase] = np.flatnonzero(mass), mass[mass > 0] / mass.sum()
        return result


def _first_highest(values: Array) -> int:
    return int(np.argmax(values >= values.max() - _TIE * np.ptp(values)))
