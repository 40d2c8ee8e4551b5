"""Material cards for Abaqus, CalculiX and Ansys."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array

NEGLIGIBLE = 1e-3  # of the conductivity: so much anisotropy comes from a cell's mesh
MOST_ANSYS_TEMPERATURES = 100
# The two read the same keyword in different orders.
_ORDERS = {
    "abaqus": ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)),
    "calculix": ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)),
}
_FIRST_SYSTEM = 100  # Ansys gets the coordinate system 100 + N for material N
_NAME_LENGTH, _COMMENT_LENGTH = 32, 120


@dataclass(frozen=True, eq=False)
class Material:
    name: str
    temperature: Array  # (n,)
    conductivity: Array  # (n, 3, 3)
    density: float
    specific_heat: Array  # (n,); 0 where the case has no heat capacity
    remarks: Sequence[str]


def coupling(conductivity: Array) -> float:
    """The largest entry off the diagonal, over the geometric mean of the two on it."""
    diagonal = np.diagonal(conductivity, axis1=1, axis2=2)
    scale = np.sqrt(np.maximum(diagonal, 1e-9 * diagonal.max()))  # pores may cut a direction
    return float((np.abs(np.triu(conductivity, 1)) / scale[:, :, None] / scale[:, None]).max())


def principal(conductivity: Array) -> tuple[Array, Array]:
    """The mean tensor's principal axes, as the columns of a rotation, and the tensors along them."""
    if coupling(conductivity) <= NEGLIGIBLE:
        return np.eye(3), conductivity
    mean, axes = conductivity.mean(axis=0), np.eye(3)
    size = 3 if conductivity[:, :2, 2].any() else 2  # a plane model needs its z axis left alone
    axes[:size, :size] = np.linalg.eigh(mean[:size, :size])[1][:, ::-1]
    axes[:, 1] *= np.linalg.det(axes)
    return axes, axes.T @ conductivity @ axes


def keyword_cards(materials: Sequence[Material], solver: str) -> Iterator[str]:
    """The lines of an input file for `solver`, which is "abaqus" or "calculix"."""
    for material, name in zip(materials, _names(materials), strict=True):
        k, remarks = material.conductivity, list(material.remarks)
        kind, columns = "ORTHO", _diagonal(k)
        if coupling(k) > NEGLIGIBLE:
            kind, columns = "ANISO", np.stack([k[:, a, b] for a, b in _ORDERS[solver]], axis=1)
            order = ", ".join(f"k{a + 1}{b + 1}" for a, b in _ORDERS[solver])
            remarks.append(f"The order is {order}, as --format {solver} writes it. Abaqus and CalculiX differ in it.")
        elif (np.ptp(columns, axis=1) <= NEGLIGIBLE * columns.min(axis=1)).all():
            kind, columns = "ISO", columns.mean(axis=1, keepdims=True)
        yield from _comments("**", remarks)
        yield from (f"*MATERIAL, NAME={name}", f"*CONDUCTIVITY, TYPE={kind}")
        yield from map(_numbers, np.column_stack([columns, material.temperature]))
        if material.specific_heat.any():
            yield from ("*DENSITY", _numbers([material.density]), "*SPECIFIC HEAT")
            yield from map(_numbers, np.column_stack([material.specific_heat, material.temperature]))


def ansys_cards(materials: Sequence[Material]) -> Iterator[str]:
    """APDL commands. Its properties are orthotropic, so a full tensor is given along its principal axes."""
    from scipy.spatial.transform import Rotation

    yield "/PREP7"
    for number, material in enumerate(materials, 1):
        axes, k = principal(material.conductivity)
        yield from _comments("!", [f"Material {number}", *material.remarks])
        if (axes != np.eye(3)).any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of gimbal lock, in which the angles are still right
                angles = Rotation.from_matrix(axes).as_euler("ZXY", degrees=True)
            system = _FIRST_SYSTEM + number
            yield f"! The conductivities lie along the axes of system {system}: give the elements ESYS,{system}."
            yield from (f"LOCAL,{system},0,0,0,0,{_numbers(angles, ',')}", "CSYS,0")
        columns = dict(zip(("KXX", "KYY", "KZZ"), _diagonal(k).T, strict=True))
        if material.specific_heat.any():
            columns |= {"DENS": np.full(len(k), material.density), "C": material.specific_heat}
        # One value a line: after the first, a zero would count as a blank.
        yield "MPTEMP"
        yield from (f"MPTEMP,{n},{at:.9g}" for n, at in enumerate(material.temperature, 1))
        for label, values in columns.items():
            yield from (f"MPDATA,{label},{number},{n},{value:.9g}" for n, value in enumerate(values, 1))
    yield "MPTEMP"


def _diagonal(conductivity: Array) -> Array:
    return np.maximum(np.diagonal(conductivity, axis1=1, axis2=2), 0)


def _numbers(values: Iterable[float], between: str = ", ") -> str:
    return between.join(f"{value:.9g}" for value in values)


def _comments(mark: str, texts: Iterable[str]) -> Iterator[str]:
    """In plain ASCII, with nothing that starts a new line or, as $ does in APDL, a new command."""
    for text in texts:
        plain = re.sub(r"[^ -~]|[$]", "?", " ".join(text.split()))
        yield from (f"{mark} {line}" for line in textwrap.wrap(plain, _COMMENT_LENGTH))


def _names(materials: Sequence[Material]) -> list[str]:
    """Distinct labels of capitals, digits and _."""
    names: list[str] = []
    for material in materials:
        name = re.sub("[^A-Z0-9]+", "_", material.name.upper()).strip("_")[:_NAME_LENGTH]
        name = name if name[:1].isalpha() else f"M{name}"
        names.append(f"{name}__{len(names) + 1}" if name in names else name)
    return names
