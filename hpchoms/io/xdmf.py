"""The XDMF index that lets ParaView and pyvista read a time series from HDF5 files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import DTypeLike

from hpchoms.io.atomic import write_text
from hpchoms.io.hdf5 import FORMAT
from hpchoms.io.pieces import Pieces, Split, piece_name

_TOPOLOGY = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}


@dataclass(frozen=True)
class Item:
    """An array in a file, whose path is relative so that the folder can move."""

    file: str
    name: str
    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64

    def piece(self, number: int, split: Split) -> "Item":
        rows = split.starts[number + 1] - split.starts[number]
        return Item(self.file, piece_name(self.name, number), (rows, *self.shape[1:]), self.dtype)


@dataclass(frozen=True)
class Snapshot:
    time: float
    at_nodes: Mapping[str, Item]
    at_elements: Mapping[str, Item]


def write_xdmf(
    path: Path,
    points: Item,
    elements: Item,
    frames: Sequence[Snapshot],
    notes: Mapping[str, str],
    pieces: Pieces | None = None,
) -> None:
    """Each frame repeats the mesh: references and hyperslabs fail in some of ParaView's readers."""
    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    series = SubElement(domain, "Grid", Name=path.stem, GridType="Collection", CollectionType="Temporal")
    for frame in frames:
        kind = {"GridType": "Collection", "CollectionType": "Spatial"} if pieces else {"GridType": "Uniform"}
        grid = SubElement(series, "Grid", {"Name": path.stem, **kind})
        SubElement(grid, "Time", Value=f"{frame.time:.15g}")
        if pieces is None:
            _fill(grid, points, elements, frame.at_nodes, frame.at_elements)
            continue
        for number in range(len(pieces.nodes.starts) - 1):
            _fill(
                SubElement(grid, "Grid", Name=f"piece {number}", GridType="Uniform"),
                points.piece(number, pieces.nodes),
                replace(elements.piece(number, pieces.elements), dtype=np.int32),
                {name: item.piece(number, pieces.nodes) for name, item in frame.at_nodes.items()},
                {name: item.piece(number, pieces.elements) for name, item in frame.at_elements.items()},
            )
    for name, value in {"format": str(FORMAT), **notes}.items():
        SubElement(root, "Information", Name=name, Value="".join(filter(str.isprintable, value)))
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n')


def _fill(
    grid: Element, points: Item, elements: Item, at_nodes: Mapping[str, Item], at_elements: Mapping[str, Item]
) -> None:
    count, corners = elements.shape
    sizes = {"NumberOfElements": str(count), "NodesPerElement": str(corners)}
    _data(SubElement(grid, "Topology", sizes, TopologyType=_TOPOLOGY[corners]), elements)
    _data(SubElement(grid, "Geometry", GeometryType="XYZ"[: points.shape[1]]), points)
    for centre, items in (("Node", at_nodes), ("Cell", at_elements)):
        for name, item in items.items():
            kind = "Vector" if len(item.shape) > 1 else "Scalar"
            _data(SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre), item)


def _data(parent: Element, item: Item) -> None:
    dtype = np.dtype(item.dtype)
    kind = {"NumberType": "Float" if dtype.kind == "f" else "Int", "Precision": str(dtype.itemsize)}
    data = SubElement(parent, "DataItem", kind, Format="HDF", Dimensions=" ".join(map(str, item.shape)))
    data.text = f"{item.file}:/{item.name}"
