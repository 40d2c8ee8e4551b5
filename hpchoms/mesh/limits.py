"""How large a mesh one rank is asked to build."""

from hpchoms.errors import InputError

ELEMENTS_ACROSS = 20  # of a part, where nothing gives a size
MAX_NODES = 30_000_000
MAX_VOXELS = 1024**3
# Nodes in a volume of size**dim, counted in Gmsh's meshes.
_DENSITY = {2: 1.16, 3: 0.76}


def estimate_nodes(volume: float, size: float, dim: int) -> float:
    """About how many nodes Gmsh puts in a compact body; the added layer stands for its surface."""
    across = min(volume ** (1 / dim) / size, 1e30)
    return _DENSITY[dim] * (across + (2 if dim == 2 else 1.6)) ** dim


def check_nodes(nodes: float, key: str) -> None:
    if nodes > MAX_NODES:
        raise InputError(
            f"{key} asks for a mesh of about {nodes:.2g} nodes, and the limit is {MAX_NODES:,}. "
            "Make it coarser, and check its units."
        )
