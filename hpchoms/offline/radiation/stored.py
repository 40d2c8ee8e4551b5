"""A cell's view factors: cast once, and stored with it. Lengths are in units of its longest edge."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.radiant import radiates
from hpchoms.io.hdf5 import Reader, write_arrays
from hpchoms.mesh.simplex import Note
from hpchoms.offline.cell_file import StoredCell
from hpchoms.offline.radiation.surface import CellSurface, mesh_surface, voxel_surface
from hpchoms.parallel.collective import joined, on_root, share
from hpchoms.radiation.casting import cast
from hpchoms.radiation.effort import longest_ray, sampling_of, stair_width
from hpchoms.radiation.linear import LinearExchange
from hpchoms.radiation.network import Links, Views, site_keys
from hpchoms.radiation.scene import Space

# Only means over the cell count, so a large one casts fewer rays from each facet: this many in all, or so many each.
_MOST_RAYS, _FEWEST = 1e6, 2


def add_views(bare: Path, path: Path, case: Case, comm: MPI.Intracomm) -> None:
    """Store at `path` the file `bare` of `case.cell`, with its views if it radiates. Collective."""
    cell = StoredCell(Reader(bare, "cell"))
    arrays: dict[str, Array] = {}
    notes = dict(cell.notes)
    if radiates(case, cell.fractions > 0, porous=cell.fractions.sum() < 1 - 1e-9):
        arrays, notes["radiation"] = _cast(cell, case, comm)
        notes["cell_arrays"] = [*cell.arrays, *arrays]
        notes["remarks"] = [*notes["remarks"], *((note.text, note.warning) for note in _reflector_notes(case, arrays))]
    on_root(comm, lambda: write_arrays(path, "cell", {name: cell.file[name] for name in cell.arrays} | arrays, notes))


def stored_exchange(cell: StoredCell, edges: Array, comm: MPI.Intracomm = MPI.COMM_SELF) -> LinearExchange:
    """With this rank's share of the links. Its nodes are all those of the mesh, or of an image's periodic grid."""
    from scipy import sparse

    file, count = cell.file, len(cell.file["site_areas"])
    mine = share(len(file["link_conductances"]), comm)

    def floats(name: str, rows: slice = slice(None)) -> Array:
        """MPI refuses a type that states its byte order, as a file's does and passes on."""
        return np.array(file[name][rows], np.float64).view(np.float64)

    first, second = np.array(file["link_sites"][mine].T, np.intp, order="C")
    links, places = Links(count, first, second, floats("link_conductances", mine)), floats("site_positions")
    steps = places[second] - places[first] + file["link_shifts"][mine] * edges
    nodes = int(np.prod(cell.notes["grid"])) if "grid" in cell.notes else cell.nodes
    means = sparse.csr_matrix(
        (floats("mean_weights"), file["mean_nodes"], file["mean_rows"]), (count, nodes), copy=True
    )
    lining = Links(count, file["lining_sites"][:, 0], file["lining_sites"][:, 1], floats("lining_areas"))
    return LinearExchange(links, steps, lining, floats("site_areas"), np.array(file["site_phases"]), means, comm)


def exchange_on_mesh(cell: StoredCell, edges: Array) -> LinearExchange:
    """The same on the nodes of `cell.mesh`, for an image too. Not collective."""
    from scipy import sparse

    exchange = stored_exchange(cell, edges)
    if "grid" not in cell.notes:
        return exchange
    shape, means = cell.notes["grid"][::-1], exchange.means
    wrapped = np.ravel_multi_index(tuple(np.rint(cell.mesh.points[:, ::-1] * shape).astype(int).T), shape, mode="wrap")
    nodes = np.zeros(means.shape[1], np.int32)
    nodes[wrapped] = np.arange(len(wrapped))
    on_mesh = sparse.csr_matrix((means.data, nodes[means.indices], means.indptr), (means.shape[0], len(wrapped)))
    return replace(exchange, means=on_mesh)


def _cast(cell: StoredCell, case: Case, comm: MPI.Intracomm) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays and the notes of its views."""
    assert case.cell is not None
    laws, period = PhaseLaws(case, cell.dim), cell.period(case)
    edges, stairs = period / period.max(), stair_width(case.cell)
    if "grid" in cell.notes:
        phases = np.reshape(cell.file["voxel_phases"], cell.notes["grid"][::-1])
        surface = voxel_surface(phases, edges, ~(laws.void | laws.transparent), stairs)
    else:
        surface = mesh_surface(cell.mesh, edges, laws.transparent, stairs)
    facets, sampling = surface.facets, sampling_of(case, cell.dim, flat=True)
    least = min(sampling.least, case.rays.factor * max(_MOST_RAYS / len(facets), _FEWEST))
    space = Space(edges, longest=longest_ray(case, period.max()) / period.max())
    starts = (facets.nodes.max() + 1) * np.arange(comm.size + 1) // comm.size
    own = facets[np.arange(len(facets))[share(len(facets), comm)]]
    total = 0 if surface.patched else sampling.total
    views = cast(comm, own, starts, space, replace(sampling, least=least, total=total, lumped=surface.patched))
    arrays = _arrays(views, surface)
    return arrays, asdict(views.census) | {"longest": space.longest} | _spreads(arrays, edges, space.longest)


def _arrays(views: Views, surface: CellSurface) -> dict[str, Array]:
    """Of all ranks, with each link once."""
    from scipy import sparse

    comm, links, facets = views.sites.comm, views.links, surface.facets
    assert links.shifts is not None
    keys = joined(comm, views.sites.keys)
    numbers = np.searchsorted(keys, views.sites.copies).astype(np.int32)
    ends, within = (numbers[np.column_stack([one.first, one.second])] for one in (links, views.lining))
    ends, shifts, conductances = (joined(comm, values) for values in (ends, links.shifts, links.conductances))
    order = np.lexsort((*shifts.T, ends[:, 1].astype(np.int64) + len(keys) * ends[:, 0].astype(np.int64)))
    ends, shifts = ends[order], shifts[order]
    firsts = np.flatnonzero(np.append(True, np.diff(ends, axis=0).any(axis=1) | np.diff(shifts, axis=0).any(axis=1)))
    rows, areas = np.searchsorted(keys, site_keys(facets)).ravel(), facets.nodal_areas().ravel()
    means = sparse.csr_matrix((areas / np.bincount(rows, areas)[rows], (rows, surface.nodes.ravel())))
    return {
        "site_areas": joined(comm, views.areas),
        "site_phases": joined(comm, views.sites.kinds).astype(np.int32),
        "site_positions": np.ascontiguousarray(joined(comm, views.positions)),
        "link_sites": ends[firsts],
        "link_shifts": shifts[firsts],
        "link_conductances": np.add.reduceat(conductances[order], firsts),
        "lining_sites": joined(comm, within),
        "lining_areas": joined(comm, views.lining.conductances),
        "mean_rows": means.indptr,
        "mean_nodes": means.indices,
        "mean_weights": means.data,
    }


def _spreads(arrays: dict[str, Array], edges: Array, longest: float) -> dict[str, Any]:
    """Σ c step ⊗ step per volume, which times 4 sigma T³ is what black walls conduct under a uniform gradient.

    The `tail` is that of the rays which half the cut-off would lose. Rays are `crossing` if some pass a whole cell.
    """
    ends = arrays["site_positions"][arrays["link_sites"]]
    steps, weights = ends[:, 1] - ends[:, 0] + arrays["link_shifts"] * edges, arrays["link_conductances"] / edges.prod()
    long = np.linalg.norm(steps, axis=1) > longest / 2
    return {
        "spread": (steps.T * weights @ steps).tolist(),
        "tail": (weights[long] @ steps[long] ** 2).tolist(),
        "crossing": bool(np.abs(arrays["link_shifts"]).max(initial=0) > 1),
    }


def _reflector_notes(case: Case, arrays: dict[str, Array]) -> list[Note]:
    areas = np.bincount(arrays["site_phases"], arrays["site_areas"], len(case.phases))
    return [
        Note(
            f"phases.{name}.emissivity: is missing, though the phase lines {100 * area / areas.sum():.3g} % of the "
            "radiating pores. It reflects all that falls on it.",
            warning=True,
        )
        for (name, phase), area in zip(case.phases.items(), areas, strict=True)
        if area > 0 and phase.emissivity is None
    ]
