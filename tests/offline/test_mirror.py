"""Samples continued by their mirror images, and the warning about those that are repeated though not periodic."""

import numpy as np
import pytest
from imaging import KNOTS, VOID, bounds_of, grains, image_case, image_data, library_of
from readers.reading import block, warnings_of, written

import hpchoms
from hpchoms.cells.build import build_cell
from hpchoms.offline.library import EffectiveLaws, wiener_bounds


def strut(n=32):
    """It spans the sample along x, and leaves it at another height than it enters."""
    x, y = (np.indices((n, n)) + 0.5) / n
    return (np.abs(y - 0.25 - 0.5 * x) < 0.1).astype(np.uint8)


def by_hand(values, dim, vectors=False):
    for axis in range(dim):
        signs = np.where(np.arange(3) == axis, -1, 1) if vectors else 1
        values = np.concatenate([values, np.flip(values, axis) * signs], axis).astype(values.dtype)
    return values


def conductivity(case, folder, **options):
    library = library_of(case, folder, **options)
    laws = hpchoms.case.PhaseLaws(case, library.dim)
    return EffectiveLaws(library, laws, linear=False).conductivity(KNOTS[:1])[0, 0], library, laws


def mesh_case(folder, labels, laws, **cell):
    """The image as a mesh of quadrilaterals or hexahedra."""
    points, boxes = block(labels.shape, [0] * labels.ndim, labels.shape)
    rows = ["*Node", *(f"{n}, " + ", ".join(map(str, point)) for n, point in enumerate(points, 1))]
    for phase in np.unique(labels):
        rows.append(f"*Element, type={'DC2D4' if labels.ndim == 2 else 'DC3D8'}, elset=p{phase}")
        rows += [", ".join(map(str, [n + 1, *boxes[n] + 1])) for n in np.flatnonzero(labels.ravel() == phase)]
    data = image_data(folder, labels, laws)
    for phase in data["phases"].values():
        del phase["id"]
    return data | {"cell": {"mesh": str(written(folder / "cell.inp", "\n".join(rows) + "\n")), **cell}}


@pytest.mark.parametrize("laws", [[1, 30], [VOID, 5], [1, [20, 1, 1]]])
@pytest.mark.parametrize("shape", [(13, 8), (6, 5, 7)])
def test_an_image_gives_what_its_mirror_images_do(tmp_path, shape, laws):
    dim, labels = len(shape), np.minimum(grains(shape, 3, seed=4), 1)
    fibres = None
    if isinstance(laws[1], list):
        laws, fibres = [1, laws[1][:dim]], np.random.default_rng(0).normal(size=(*shape, 3)) * (np.arange(3) < dim)
    mirrored = image_case(tmp_path / "a", labels, laws, fibres, mirror=True)
    copied = image_case(
        tmp_path / "b", by_hand(labels, dim), laws, None if fibres is None else by_hand(fibres, dim, True)
    )
    (lower, upper), (lower_copied, upper_copied) = (
        bounds_of(mirrored, tmp_path / "a"),
        bounds_of(copied, tmp_path / "b"),
    )
    assert lower == pytest.approx(lower_copied, rel=1e-5) and (lower <= upper).all()
    whole, library, _ = conductivity(mirrored, tmp_path / "whole")
    assert np.diag(whole) == pytest.approx(upper_copied[0], rel=1e-5)
    # The simplices of a voxel are not symmetric, so the sample is compared with its own mesh.
    sample, small, phase_laws = conductivity(mirrored, tmp_path / "sample", first_order=True)
    assert sample == pytest.approx(
        conductivity(mirrored, tmp_path / "meshed", first_order=True, meshed=True)[0], rel=1e-5
    )
    assert (sample == np.diag(np.diag(sample))).all() and small.file["voxel_phases"].size == np.prod(np.add(shape, 1))
    assert np.array_equal(small.mesh.phases, library.mesh.phases) and small.fractions == pytest.approx(
        library.fractions
    )
    assert np.allclose(*(wiener_bounds(own, phase_laws, KNOTS) for own in (small, library)), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "laws", "more"),
    [
        ((7, 6), [1, [[5, 2], [2, 3]]], {}),
        ((4, 3, 5), [1, 30], {"interface": [{"between": ["p0", "p1"], "conductance": 7}]}),
        ((9, 8), [VOID, 5], {}),
    ],
)
def test_the_sample_of_a_mesh_gives_what_the_whole_cell_does(tmp_path, shape, laws, more):
    labels = np.minimum(grains(shape, 3, seed=4), 1)
    case = hpchoms.parse_case(mesh_case(tmp_path, labels, laws, mirror=True, period=0.5) | more)
    sample, whole = (conductivity(case, tmp_path / str(first), first_order=first)[0] for first in (True, False))
    assert sample == pytest.approx(whole, rel=1e-7, abs=1e-8) and whole[0, 0] > 0.1
    if len(shape) == 2:
        image = image_case(tmp_path / "image", labels, laws, mirror=True)
        assert conductivity(image, tmp_path / "image", first_order=True)[0] == pytest.approx(whole, rel=1e-5, abs=1e-8)


def test_a_sample_has_the_bodies_and_the_paths_of_its_mirror_images(tmp_path):
    labels = np.zeros((8, 9), np.uint8)
    labels[:, 0] = labels[:, 4] = labels[0, 7] = 1  # a rod in a mirror, one apart from it, and a stub
    case = image_case(tmp_path, labels, [VOID, 9], mirror=True)
    k, library, _ = conductivity(case, tmp_path, first_order=True)
    told = "\n".join(note.text for note in library.remarks)
    assert np.diag(k) == pytest.approx([2, 0], abs=1e-6)
    assert all(text in told for text in ("3 separate bodies", "1 loose island", "does not conduct along y"))


@pytest.mark.parametrize("source", ["image", "mesh"])
def test_a_strut_in_a_bar_carries_the_heat_that_it_does_between_two_plates(tmp_path, source):
    """`period` is the sample's edge, so the part is four samples by two."""
    data = (image_data if source == "image" else mesh_case)(tmp_path, strut(16), [0.1, 12], mirror=True, period=0.5)
    ends = [{"on": "xmin", "temperature": 300}, {"on": "xmax", "temperature": 400}]
    case = hpchoms.parse_case(data | {"domain": {"box": [2, 1]}, "boundary": ends, "output": {"probes": [[0.5, 0.2]]}})
    summary = hpchoms.run(case, tmp_path / "run")
    assert summary["probes"][0]["temperature"] == pytest.approx(325, abs=1e-3)  # which lies in a mirror
    assert summary["probes"][0]["uncertainty"] < 1 and "do not match" not in str(summary["warnings"])
    assert hpchoms.run_dns(case, tmp_path / "dns")["fields"]["dns"]["probes"] == pytest.approx([325], abs=1e-3)


def periodic_images():
    x, y = np.indices((24, 24))
    yield from (x < 9, (x < 12) & (y < 6), (x < 12) ^ (y < 12), (x + y) % 24 < 8, np.hypot(x - 7.5, y - 11.5) < 8)
    yield from (grains((40, 40), size=2.0, seed=seed) for seed in range(3))


@pytest.mark.parametrize("source", ["image", "grid", "mesh"])
def test_only_faces_that_do_not_match_get_a_warning(tmp_path, source):
    def told(labels, name):
        folder = tmp_path / str(name)
        make = mesh_case if source == "mesh" else image_data
        case = hpchoms.parse_case(make(folder, labels.astype(np.uint8), [1, 10]))
        return (
            str(library_of(case, folder, first_order=True).remarks)
            if source == "grid"
            else warnings_of(build_cell(case)[0])
        )

    for number, labels in enumerate(periodic_images()):
        assert "do not match" not in told(labels, number)
    plate = np.arange(32)[:, None] == 16
    for name, labels in (("strut", strut()), ("plated", strut() | plate)):
        assert "do not match along x. " in (text := told(labels, name)) and "cell.mirror = true" in text
    assert "do not match along x and y" in told(grains((90, 90), size=3.0)[:40, :40], "crop")
