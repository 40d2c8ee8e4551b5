"""Cells from voxel images."""

from itertools import permutations

import h5py
import numpy as np
import pytest
import tifffile
from mesh.meshing import check_cell, make_case
from PIL import Image

from hpchoms.cells.build import build_cell
from hpchoms.errors import InputError

XYZ = np.random.default_rng(1).integers(0, 2, (5, 6, 7), np.uint8)
LABELS = {"a": {"id": 0}, "b": {"id": 1}}


def save(path, image):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["scan/labels"] = image
    elif path.name == "lzw.tif":
        first, *rest = map(Image.fromarray, np.ascontiguousarray(image))
        first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")
    elif path.name == "pages.tif":
        for page in image:
            tifffile.imwrite(path, page, append=True)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, image, imagej=path.name == "imagej.tif")
    else:
        np.save(path, image)
    return path


def voxels(path, phases=LABELS, **keys):
    """The phases indexed by x, y and z, found from where the elements lie."""
    mesh, proportions = build_cell(make_case({"image": str(path)} | keys, **phases))
    check_cell(mesh)
    shape = [len(np.unique(values)) - 1 for values in mesh.points.T]
    found = np.full(shape, -1)
    found[tuple((mesh.points[mesh.elements].mean(axis=1) * shape).astype(int).T)] = mesh.phases
    return found, proportions


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.tif", "lzw.tif", "pages.tif", "imagej.tif"])
def test_images_are_stored_z_y_x_by_default(tmp_path, name):
    found, proportions = voxels(save(tmp_path / name, XYZ.T))
    assert np.array_equal(found, XYZ) and proportions == pytest.approx([1, 1.2, 1.4])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_axis_order_can_be_stated(tmp_path, order):
    path = save(tmp_path / "a.npy", XYZ.transpose(order))
    assert np.array_equal(voxels(path, axes="".join("xyz"[axis] for axis in order))[0], XYZ)


@pytest.mark.parametrize("stored", [XYZ.T[0], XYZ.T[:1], np.stack([XYZ.T[0]] * 3, axis=-1)])
def test_one_page_is_a_2d_cell(tmp_path, stored):
    assert np.array_equal(voxels(save(tmp_path / "a.tif", stored))[0], XYZ[..., 0])


def test_ranges_include_both_ends(tmp_path):
    path = save(tmp_path / "a.npy", np.array([[0, 127], [128, 255]], np.uint8))
    found, _ = voxels(path, {"a": {"range": [0, 127]}, "b": {"range": [128, 255]}})
    assert found.tolist() == [[0, 1], [0, 1]]
    with pytest.raises(InputError, match="value 127 have no phase.*0, 127, 128, 255"):
        voxels(path, {"a": {"id": 0}, "b": {"range": [128, 255]}})


def test_coarsening_takes_the_majority(tmp_path):
    fine = np.kron(XYZ, np.ones((3, 3, 3), np.uint8))
    fine[1::3, 1::3] ^= 1
    assert np.array_equal(voxels(save(tmp_path / "a.npy", fine.T), coarsen=3)[0], XYZ)


def test_coarsening_keeps_the_proportions_and_favours_no_phase(tmp_path):
    noise = np.random.default_rng(0).integers(0, 2, (101, 200))
    found, proportions = voxels(save(tmp_path / "a.npy", noise), coarsen=2)
    assert found.shape == (100, 50) and proportions == pytest.approx([1, 0.505])
    assert found.mean() == pytest.approx(0.5, abs=0.03)


def test_a_dataset_must_be_chosen_among_several(tmp_path):
    path = save(tmp_path / "a.h5", XYZ.T)
    with h5py.File(path, "a") as file:
        file["other"] = XYZ
    assert np.array_equal(voxels(path, dataset="/scan/labels")[0], XYZ)
    for keys in ({}, {"dataset": "scan"}):
        with pytest.raises(InputError, match="/other, /scan/labels"):
            voxels(path, **keys)


@pytest.mark.parametrize(("edge", "message"), [(5000, "limit is"), (1000, "cell.coarsen to 4")])
def test_huge_images_are_refused_from_the_header(tmp_path, edge, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("image", (edge,) * 3, np.uint8, chunks=(64,) * 3)
    with pytest.raises(InputError, match=message):
        voxels(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("a.npy", np.array([[None, 1], [1, 0]])),
        ("a.npy", np.zeros(5)),
        ("a.npy", np.zeros((2, 2, 2, 2))),
        ("a.npy", np.full((2, 2), np.nan)),
        ("a.tif", XYZ[..., :3]),
    ],
)
def test_arrays_that_are_not_images_are_refused(tmp_path, name, image):
    with pytest.raises(InputError, match=name):
        voxels(save(tmp_path / name, image))


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.tif", "lzw.tif", "pages.tif", "imagej.tif"])
def test_bad_files_are_refused_by_name_and_in_silence(tmp_path, capfd, name):
    path = save(tmp_path / name, XYZ.T)
    whole = path.read_bytes()
    cuts = range(1, 5 if name == "imagej.tif" else 10)  # ImageJ's last bytes are not needed
    for content in [b"", b"T,k\n1,2\n", *(whole[: len(whole) * part // 11] for part in cuts), None]:
        path.unlink() if content is None else path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            voxels(path)
    assert capfd.readouterr() == ("", "")
