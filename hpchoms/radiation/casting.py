"""From facets to their `Views`. Each rank casts the rays of its own facets. Collective."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.topology import ranges
from hpchoms.parallel.collective import anywhere, largest, summed
from hpchoms.parallel.router import Router
from hpchoms.radiation.facets import Facets
from hpchoms.radiation.network import Links, RayCensus, Sites, Views, site_keys
from hpchoms.radiation.rays import MOST_RAYS, shifts_of, uniform_numbers
from hpchoms.radiation.scene import COVERED, CUT_OFF, ESCAPED, Hits, Scene, Space

_AT_ONCE = 100_000  # rays
_PILOTS = 12  # rays: a facet whose first ones all start inside a solid casts no more
_BATCHES = 8  # of each facet's rays, whose scatter tells their noise
_BALANCINGS = 12
# In widths of a facet, by dimension. A longer ray joins the nodes nearest to its ends, which is one link and not nine.
_NEAR = {2: 64.0, 3: 8.0}
_SECTORS, _TURNED_FACETS = (24, 128), 500_000  # of a whole turn, and times the facets that they are chosen for
_FURTHER = 4  # times the reach, when a ray has passed it
_KEPT_LINKS, _OVERHEAD = 5e6, 2000  # of the views that a rank keeps, and what each counts for besides
_kept: dict[bytes, Views] = {}  # by a digest of their scenes, the last used last


@dataclass(frozen=True)
class Sampling:
    """A facet casts at least `least` rays, and all together at least `total`."""

    least: float
    total: float
    seed: int = 0
    lumped: bool = False  # every ray joins the nodes nearest to its ends


def cast(
    comm: MPI.Intracomm, own: Facets, starts: Array, space: Space, sampling: Sampling, reach: float = np.inf
) -> Views:
    """`starts` has the number of each rank's first node. A rank first gets the facets within `reach` of its own.

    Patches and the variants of a run meet the same scenes again and again, so a rank keeps those that it cast alone.
    """
    if comm.size > 1:
        return _cast(comm, own, starts, space, sampling, reach)
    digest = hashlib.sha256(repr((vars(space), sampling)).encode())
    for values in (*vars(own).values(), space.periods):
        digest.update(b"" if values is None else values.tobytes())
    views = _kept.pop(digest.digest(), None) or _cast(MPI.COMM_SELF, own, starts, space, sampling, reach)
    _kept[digest.digest()] = views
    while sum(len(one.links.first) + _OVERHEAD for one in _kept.values()) > _KEPT_LINKS:
        del _kept[next(iter(_kept))]
    return views


def _cast(comm: MPI.Intracomm, own: Facets, starts: Array, space: Space, sampling: Sampling, reach: float) -> Views:
    corners, emits = own.corners.reshape(-1, own.dim), own.kinds >= 0
    box = largest(comm, [-corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)]) * [[-1], [1]]
    box = box if np.isfinite(box).all() else np.outer([0, 1], np.ones(own.dim))
    whole, emitters, area = summed(comm, [len(own), emits.sum(), own.sizes[emits].sum()])
    sectors = int(np.clip(_TURNED_FACETS // max(whole, 1), *_SECTORS))
    while True:
        facets = own + _of_others(comm, own, reach)
        # Half are shared out by area and half by facet, so that neither large nor small ones are left short.
        counts = sampling.total / 2 * (facets.sizes / (area or 1) + 1 / max(emitters, 1))
        counts = np.ceil(np.clip(counts, max(sampling.least, 1), MOST_RAYS) * (1 - 1e-9)).astype(np.int64)
        rays = _Rays(facets, counts, space, sampling)
        within = rays.shoot(Scene(facets, space, box, sectors), len(own), reach if len(facets) < whole else np.inf)
        if not anywhere(comm, not within):
            return rays.views(Sites(comm, rays.keys, starts))
        reach *= _FURTHER


def _of_others(comm: MPI.Intracomm, own: Facets, reach: float) -> Facets:
    """The other ranks' facets that come within `reach` of the box round this rank's."""
    low, high = own.corners.min(axis=1), own.corners.max(axis=1)
    boxes = comm.allgather((low.min(axis=0) - reach, high.max(axis=0) + reach) if len(own) else None)
    wanted = [
        np.flatnonzero(((high >= box[0]) & (low <= box[1])).all(axis=1)) if box and rank != comm.rank else np.arange(0)
        for rank, box in enumerate(boxes)
    ]
    router = Router(comm, np.repeat(np.arange(comm.size), list(map(len, wanted))))
    return Facets(*map(router.send, vars(own[np.concatenate(wanted)]).values()))


class _Rays:
    """This rank's. The ends of those that join two surfaces are the rows of sparse matrices over the sites."""

    def __init__(self, facets: Facets, counts: Array, space: Space, sampling: Sampling) -> None:
        self._facets, self._counts, self._space, self._sampling = facets, counts, space, sampling
        emits, self._sizes = facets.kinds >= 0, facets.sizes
        self._sites = np.zeros(facets.nodes.shape, np.int32)
        self.keys, numbers = np.unique(site_keys(facets[emits]), return_inverse=True)
        self._sites[emits] = numbers.reshape(-1, facets.dim)
        self._shifts = shifts_of(facets, sampling.seed)
        self._widths = self._sizes if facets.dim == 2 else np.sqrt(2 * self._sizes)
        self._exposed = np.zeros(len(facets))  # the rays of each that start in the open
        self._openings, self._cut_off = np.zeros((2, len(self.keys)))
        self._squares, self._lengths, self._count = np.zeros((_BATCHES, facets.dim)), np.zeros(2), 0
        self._joining: list[tuple[Any, Any, Array, Array]] = []  # starts, ends, weights and shifts

    def shoot(self, scene: Scene, own: int, reach: float) -> bool:
        """Those of the first `own` facets. False if one has gone beyond `reach`, where facets may be missing."""
        emitters, done = np.flatnonzero(self._facets.kinds[:own] >= 0), np.zeros(own, np.int64)
        for goal in (np.minimum(self._counts[:own], _PILOTS), self._counts[:own]):
            due = (goal - done)[emitters]
            for chunk in np.split(np.arange(len(due)), np.flatnonzero(np.diff(np.cumsum(due) // _AT_ONCE)) + 1):
                sources, numbers = np.repeat(emitters[chunk], due[chunk]), ranges(done[emitters[chunk]], due[chunk])
                weights, hits = scene.shoot(
                    sources, uniform_numbers(self._shifts[: scene.numbers_per_ray], sources, numbers)
                )
                if (hits.lengths > reach).any():
                    return False
                self._add(sources, numbers, weights, hits)
            emitters, done = emitters[self._exposed[emitters] > 0], goal
        return True

    def views(self, sites: Sites) -> Views:
        from scipy import sparse

        facets, comm = self._facets, sites.comm
        nodal = facets.nodal_areas(axisymmetric=self._space.axisymmetric)
        exposed = nodal * (self._exposed / self._counts)[:, None]

        def at_sites(values: Array) -> Array:
            return sites.collect(self._at_sites(self._sites, values))

        areas, openings, cut_off = at_sites(exposed), sites.collect(self._openings), sites.collect(self._cut_off)
        pieces, self._joining = list(zip(*self._joining, strict=True)), []
        first, second = (sparse.vstack(ends, format="csr") for ends in pieces[:2])
        weights, shifts = map(np.concatenate, pieces[2:])
        del pieces
        weights, factors = _balanced(sites, first, second, weights, areas, openings + cut_off)
        # A facet that casts no rays of its own, being covered, tells nothing of where its sites lie.
        where = exposed + 1e-9 * nodal * (facets.kinds >= 0)[:, None]
        positions = [at_sites(where * one) for one in np.moveaxis(facets.corners, 2, 0)] / (at_sites(where) + 1e-300)
        squares, (length, joined) = summed(comm, self._squares), summed(comm, self._lengths)
        count, lost, area = summed(comm, [self._count, cut_off.sum(), areas.sum()])
        noise = squares.std(axis=0, ddof=1) * np.sqrt(_BATCHES) / (squares.sum(axis=0) + 1e-300)
        return Views(
            sites,
            _links(first, second, weights, None if self._space.periods is None else shifts),
            self._lining(exposed.sum(axis=1) * facets.smoothness),
            at_sites(exposed * facets.smoothness[:, None]),
            openings * factors,
            positions.T,
            RayCensus(int(count), float(length / (joined or 1)), float(noise.max()), float(lost / (area or 1))),
        )

    def _lining(self, areas: Array) -> Links:
        """For the facets' true areas. A patch of many nodes has one value."""
        dim, chosen = self._facets.dim, (areas > 0) & (not self._sampling.lumped)
        first, second = (self._sites[chosen][:, corners].ravel() for corners in np.triu_indices(dim, 1))
        return Links(len(self.keys), first, second, np.repeat(areas[chosen], dim * (dim - 1) // 2) / (dim * (dim + 1)))

    def _add(self, sources: Array, numbers: Array, starts: Array, hits: Hits) -> None:
        facets, self._count = self._facets, self._count + len(sources)
        self._exposed += np.bincount(sources, hits.facets != COVERED, len(facets))
        own, met = self._area_per_ray(sources, starts), hits.facets >= 0
        joining = met & (facets.kinds[hits.facets * met] >= 0)
        opened = (hits.facets == ESCAPED) | (met & ~joining)
        for total, chosen in ((self._openings, opened), (self._cut_off, hits.facets == CUT_OFF)):
            total += self._at_sites(self._sites[sources[chosen]], starts[chosen] * own[chosen, None])
        sources, numbers, starts, own = sources[joining], numbers[joining], starts[joining], own[joining]
        targets, ends, lengths, shifts = (values[joining] for values in vars(hits).values())
        # The same ray might have come from its other end. Veach's balance heuristic shares it between the two.
        other = self._area_per_ray(targets, ends)
        weights = own * other / (own + other + 1e-300)
        far = lengths > _NEAR[facets.dim] * np.maximum(self._widths[sources], self._widths[targets])
        far |= self._sampling.lumped
        self._joining.append((self._ends(sources, starts, far), self._ends(targets, ends, far), weights, shifts))
        self._lengths += [weights @ lengths, weights.sum()]
        if self._space.periods is not None:
            middles = [facets.corners[ones].mean(axis=1) for ones in (sources, targets)]
            squares = (middles[1] - middles[0] + shifts * self._space.periods) ** 2 * weights[:, None]
            # A facet's rays need not divide evenly, so each facet starts at a batch of its own.
            turns = (self._shifts[0, sources] * _BATCHES).astype(int)
            batches = (numbers * _BATCHES // self._counts[sources] + turns) % _BATCHES
            self._squares += np.column_stack([np.bincount(batches, one, _BATCHES) for one in squares.T])

    def _area_per_ray(self, facets: Array, weights: Array) -> Array:
        areas = (self._sizes / self._counts)[facets]
        if self._space.axisymmetric:
            areas *= 2 * np.pi * np.abs(np.einsum("rk,rk->r", weights, self._facets.corners[facets, :, 0]))
        return areas

    def _ends(self, facets: Array, weights: Array, far: Array) -> Any:
        from scipy import sparse

        nearest = weights.argmax(axis=1)[:, None] == np.arange(weights.shape[1])
        kept, weights = nearest | ~far[:, None], np.where(far[:, None], 1.0, weights)
        rows = np.append(0, np.cumsum(np.where(far, 1, weights.shape[1]))).astype(np.int32)
        return sparse.csr_matrix((weights[kept], self._sites[facets][kept], rows), (len(facets), len(self.keys)))

    def _at_sites(self, sites: Array, values: Array) -> Array:
        return np.bincount(sites.ravel(), values.ravel(), len(self.keys))[: len(self.keys)].astype(float)


def _balanced(sites: Sites, first: Any, second: Any, weights: Array, areas: Array, rest: Array) -> tuple[Array, Array]:
    """The rays' weights, scaled as Sinkhorn does so that each site's add up to its area, and the sites' factors.

    `rest` is the area at each site whose rays join no two.
    """
    factors, scaled = np.ones(len(sites)), weights
    for _ in range(_BALANCINGS):
        seen = sites.collect(first.T @ scaled + second.T @ scaled) + factors * rest
        factors *= np.sqrt(np.divide(areas, seen, out=np.ones(len(sites)), where=seen > 0))
        copied = sites.spread(factors)
        scaled = weights * (first @ copied) * (second @ copied)
    return scaled, factors


def _links(first: Any, second: Any, weights: Array, shifts: Array | None) -> Links:
    """The sum over the rays of w (first - second)ᵀ (first - second), as one link for each pair of sites and shift."""
    from scipy import sparse

    count = first.shape[1]

    def product(left: Any, right: Any) -> Any:
        weighted = left.data * np.repeat(weights, np.diff(left.indptr))
        return sparse.csr_matrix((weighted, left.indices, left.indptr), left.shape).T.tocsr() @ right

    within = product(first, first) + product(second, second)
    sites, cells = np.arange(count), None
    if shifts is not None:  # a site in another cell is a column of its own, after those of this cell
        codes = np.pad(shifts, ((0, 0), (0, 4 - shifts.shape[1]))).view(np.int64).ravel()
        known, labels = np.unique(np.append(0, codes).view(np.uint64), return_inverse=True)
        keys = np.repeat(labels[1:], np.diff(second.indptr)) * count + second.indices
        keys, columns = np.unique(np.append(sites, keys), return_inverse=True)
        second = sparse.csr_matrix((second.data, columns[count:], second.indptr), (len(weights), len(keys)))
        sites, cells = keys % max(count, 1), known.view(np.int16).reshape(-1, 4)[keys // max(count, 1)]
    across = product(first, second)
    here, beyond = across[:, :count], across[:, count:].tocoo()
    here = (sparse.triu(here, 1) + sparse.tril(here, -1).T - sparse.triu(within, 1)).tocoo()
    columns = np.append(here.col, count + beyond.col)
    return Links(
        count,
        np.append(here.row, beyond.row).astype(np.int32),
        sites[columns].astype(np.int32),
        np.append(here.data, beyond.data),
        None if cells is None or shifts is None else cells[columns, : shifts.shape[1]],
    )
