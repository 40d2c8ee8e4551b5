"""Images in each format, with what their headers state, read whole and in slabs."""

import zlib
from dataclasses import replace

import h5py
import nrrd
import numpy as np
import pytest
import pyvista
import tifffile
from PIL import Image
from readers.reading import case_of, check_cuts_are_refused, middles, warnings_of, written

from hpchoms.cells import voxels as voxel_module
from hpchoms.cells.build import build_cell, cell_fingerprint
from hpchoms.cells.voxels import open_voxels
from hpchoms.errors import InputError
from hpchoms.readers.files import cell_files, cell_identity

XYZ = np.random.default_rng(1).integers(0, 2, (9, 10, 11)).astype(np.uint16)
ZYX = np.ascontiguousarray(XYZ.T)
LABELS = {"a": {"id": 0}, "b": {"id": 1}}
FIBRES = LABELS | {"b": {"id": 1, "conductivity": [10, 1, 1]}}
SPACING = (1.0, 2.0, 4.0)


def opened(path, phases=LABELS, **keys):
    return open_voxels(case_of(phases, cell={"image": str(path)} | keys))


def whole(image):
    phases, census = image.slab(0, image.shape[0], 0)
    return phases, "\n".join(note.text for note in image.account([census]) if note.warning)


def meta(path, data, **entries):
    header = {"NDims": 3, "DimSize": "9 10 11", "ElementType": "MET_USHORT", "ElementSpacing": "1 2 4"} | entries
    text = "".join(f"{key} = {value}\r\n" for key, value in header.items())
    path.write_bytes(f"{text}ElementDataFile = LOCAL\r\n".encode() + data)


def vtk(path, at="cell", binary=True, **arrays):
    image = pyvista.ImageData(dimensions=np.add(XYZ.shape, at == "cell"), spacing=SPACING)
    getattr(image, f"{at}_data").update({"data": ZYX.ravel()} | arrays)
    (image.cast_to_rectilinear_grid() if "grid" in path.name else image).save(path, binary=binary)


def hdf5(path, **items):
    with h5py.File(path, "w") as file:
        for name, values in items.items():
            group, _, attribute = name.partition("@")
            if attribute:
                file[group].attrs[attribute] = values
            else:
                file[name] = values


def by_vtk(path):
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    image = pyvista.ImageData(dimensions=XYZ.shape, spacing=SPACING)
    image["data"] = ZYX.ravel()
    writer = vtkMetaImageWriter()
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    writer.Write()


OME = {"PhysicalSizeX": 1, "PhysicalSizeY": 2, "PhysicalSizeZ": 0.004, "PhysicalSizeZUnit": "mm", "axes": "ZYX"}
CELLS = "DataContainers/Box/CellData/"
WRITERS = {
    "imagej.tif": lambda path: tifffile.imwrite(
        path, ZYX, imagej=True, resolution=(1, 0.5), metadata={"spacing": 4, "unit": "um", "axes": "ZYX"}
    ),
    "scan.ome.tif": lambda path: tifffile.imwrite(path, ZYX, metadata=OME, compression="zlib", byteorder=">"),
    "plain.mha": lambda path: meta(path, ZYX.astype(">u2").tobytes(), ElementByteOrderMSB=True),
    "packed.mha": lambda path: meta(path, zlib.compress(ZYX.tobytes()), CompressedData=True),
    "turned.mha": lambda path: meta(
        path,
        ZYX[:, ::-1].transpose(0, 2, 1).tobytes(),
        DimSize="10 9 11",
        ElementSpacing="2 1 4",
        TransformMatrix="0 -1 0 1 0 0 0 0 1",
    ),
    "vtk.mhd": by_vtk,
    "packed.nrrd": lambda path: nrrd.write(str(path), XYZ, {"spacings": SPACING}),
    "turned.nrrd": lambda path: nrrd.write(
        str(path), ZYX[::-1], {"encoding": "raw", "space directions": [[0, 0, -4], [0, 2, 0], [1, 0, 0]]}
    ),
    "apart.nhdr": lambda path: nrrd.write(str(path), XYZ, {"encoding": "raw", "spacings": SPACING}),
    "cells.vti": vtk,
    "points.vti": lambda path: vtk(path, "point"),
    "cells.vtk": vtk,
    "points.vtk": lambda path: vtk(path, "point", binary=False),
    "grid.vtk": vtk,
    "grid.vtr": vtk,
    "six.dream3d": lambda path: hdf5(
        path,
        **{CELLS + "Phases": ZYX[..., None], CELLS + "FeatureIds": ZYX[..., None] + 5},
        **{"DataContainers/Box/_SIMPL_GEOMETRY/SPACING": SPACING, "DataContainers/Box/Grains/Phases": [[1], [2]]},
    ),
    "nx.dream3d": lambda path: hdf5(path, **{CELLS + "Phases": ZYX[..., None], "DataContainers/Box@_spacing": SPACING}),
    "fans.h5": lambda path: hdf5(path, **{"ms": XYZ, "ms@permute_order": "xyz", "ms@element_size_um": SPACING[::-1]}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_spacing_and_axes_are_as_stated_and_a_cut_file_is_refused(tmp_path, capfd, name):
    WRITERS[name](path := tmp_path / name)
    image = opened(path)
    phases, warnings = whole(image)
    assert np.array_equal(phases, XYZ) and image.spacing == pytest.approx(SPACING) and not warnings
    for axis in range(3):
        assert np.array_equal(image.slab(2, 5, axis)[0], XYZ.take([2, 3, 4], axis))
    files = cell_files(image.case.cell)
    assert set(files) == set(tmp_path.iterdir())
    check_cuts_are_refused(files[-1], lambda: whole(opened(path)), capfd, upto=0.5 if name == "imagej.tif" else 0.9)


@pytest.mark.parametrize(("dtype", "compression"), [(np.uint8, "tiff_lzw"), (bool, "tiff_lzw"), (bool, "group4")])
def test_white_is_zero_reads_alike_with_and_without_compression(tmp_path, dtype, compression):
    stored = ZYX[0].astype(dtype)
    tifffile.imwrite(tmp_path / "plain.tif", stored, photometric="miniswhite")
    Image.fromarray(stored).save(tmp_path / "lzw.tif", compression=compression)
    with tifffile.TiffFile(tmp_path / "lzw.tif", mode="r+") as file:
        file.pages[0].tags["PhotometricInterpretation"].overwrite(0)
    for name in ("plain.tif", "lzw.tif"):
        assert np.array_equal(whole(opened(tmp_path / name))[0], XYZ[..., 0])


def test_a_stack_with_no_distance_between_slices_says_so(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", ZYX, imagej=True, resolution=(5, 5), metadata={"unit": "um"})
    assert "taken as 1 um, as in ImageJ" in whole(image := opened(path))[1]
    assert image.spacing == pytest.approx([0.2, 0.2, 1]) and not whole(opened(path, period=[9, 10, 55]))[1]
    tifffile.imwrite(path, ZYX, ome=True, metadata={"PhysicalSizeX": 5, "PhysicalSizeY": 5, "axes": "ZYX"})
    assert "not the distance between slices" in whole(image := opened(path))[1] and not np.ptp(image.spacing)
    WRITERS["imagej.tif"](path)
    assert "cell.period gives them other proportions" in whole(opened(path, period=[1, 1, 1]))[1]


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P", "I;16"])
def test_png_in_each_mode(tmp_path, capfd, mode):
    picture = Image.fromarray(ZYX[0] * 200 if mode == "I;16" else ZYX[0].astype(np.uint8) * 200)
    (picture.quantize(2) if mode == "P" else picture.convert(mode)).save(path := tmp_path / "mask.png")
    phases = {"a": {"id": 0}, "b": {"id": 200}}
    assert np.array_equal(whole(opened(path, phases))[0], XYZ[..., 0])
    check_cuts_are_refused(path, lambda: whole(opened(path, phases)), capfd, upto=0.7)


def test_slices_are_in_natural_order_and_a_gap_is_named(tmp_path):
    for number, page in enumerate(ZYX, 1):
        Image.fromarray(page).save(tmp_path / f"Scan2_{number}.png")
    written(tmp_path / "notes.txt", "x"), written(tmp_path / "._Scan2_1.png", "x")
    phases, warnings = whole(image := opened(tmp_path))
    assert np.array_equal(phases, XYZ) and not warnings and len(cell_files(image.case.cell)) == 11
    before = cell_fingerprint(image.case)
    (tmp_path / "Scan2_4.png").unlink()
    assert "Scan2_5.png follows Scan2_3.png" in whole(opened(tmp_path))[1] and cell_fingerprint(image.case) != before
    Image.fromarray(ZYX[0, :5]).save(tmp_path / "Scan2_4.png")
    with pytest.raises(InputError, match="Scan2_4.png has 5 x 9"):
        whole(opened(tmp_path))


def test_raw_voxels_need_their_shape_and_type(tmp_path, capfd):
    ZYX.astype(">u2").tofile(path := tmp_path / "scan.raw")
    keys = {"shape": [9, 10, 11], "dtype": ">u2"}
    assert np.array_equal(whole(opened(path, **keys))[0], XYZ)
    for wrong, cause in (({}, "Give cell.shape"), ({"shape": [9, 10, 11]}, "1,980 bytes, but .* 990")):
        with pytest.raises(InputError, match=cause):
            opened(path, **wrong)
    check_cuts_are_refused(path, lambda: opened(path, **keys), capfd)


def test_huge_images_are_refused_from_the_header(tmp_path):
    meta(tmp_path / "a.mha", b"x", DimSize="5000 5000 5000", CompressedData=True)
    written(tmp_path / "a.nrrd", "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 5000 5000 5000\nencoding: gzip\n\nx")
    written(tmp_path / "a.vti", '<VTKFile><ImageData WholeExtent="0 5000 0 5000 0 5000">')
    written(
        tmp_path / "a.vtk",
        "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 5000 5000 5000\n",
    )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="the limit is"):
            opened(path)


def directions():
    vectors = np.random.default_rng(2).normal(size=(*XYZ.shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True) * XYZ[..., None]


@pytest.mark.parametrize("source", ["puma.vti", "second.vti", "xyz.npy", "v.tif", "v.nrrd", "both.h5"])
def test_directions_for_each_voxel(tmp_path, source):
    vectors, path = directions(), tmp_path / source
    stored = np.ascontiguousarray(vectors.transpose(2, 1, 0, 3))
    np.save(image := tmp_path / "a.npy", ZYX)
    keys = {"orientation": str(path)}
    if source.endswith(".vti"):
        vtk(path, data_orient=stored.reshape(-1, 3))
    elif source == "xyz.npy":
        np.save(path, vectors)
        with pytest.raises(InputError, match="cell.orientation_axes"):
            opened(image, FIBRES, **keys)
        keys["orientation_axes"] = "xyz"
    elif source == "v.tif":
        tifffile.imwrite(path, stored, photometric="rgb")
    elif source == "v.nrrd":
        nrrd.write(str(path), np.moveaxis(vectors, -1, 0), {"kinds": ["vector", "domain", "domain", "domain"]})
    else:
        hdf5(path, labels=ZYX, v=stored)
    if source in ("puma.vti", "both.h5"):
        image, keys = path, {} if source == "puma.vti" else {"dataset": "labels", "orientation": "v"}
    mesh, _ = build_cell(case_of(FIBRES, cell={"image": str(image)} | keys))
    expected = vectors[tuple((middles(mesh) * XYZ.shape).astype(int).T)]
    assert np.allclose(mesh.axes[:, :, 0], np.where(mesh.phases[:, None], expected, [1, 0, 0]))
    told = "second.vti states other proportions of a voxel than a.npy, whose own are used."
    assert warnings_of(mesh) == (told if source == "second.vti" else "")


@pytest.mark.parametrize("seed", range(6))
def test_slabs_add_up_to_the_whole_with_any_coarsening_and_splitting(tmp_path, monkeypatch, seed):
    random, axis = np.random.default_rng(seed), seed % 3
    np.save(tmp_path / "a.npy", ZYX), np.save(tmp_path / "v.npy", directions().transpose(2, 1, 0, 3))
    image = opened(tmp_path / "a.npy", FIBRES, orientation=str(tmp_path / "v.npy"), coarsen=1 + seed // 2)
    phases, axes = whole(image)[0], image.axes(0, image.shape[0], 0)
    assert (axes[phases == 1][:, 0, 0] != 1).all()
    notes, split = image.account([image.slab(0, image.shape[0], 0)[1]]), int(random.integers(1, 4))
    for along in range(3):
        phases, axes = phases.repeat(split, along), axes.repeat(split, along)
    monkeypatch.setattr(voxel_module, "CHUNK", 100)
    image = replace(image, split=split)
    cuts = [0, 0, *np.sort(random.integers(0, image.shape[axis], 3)), image.shape[axis]]
    slabs = [(start, stop, axis) for start, stop in zip(cuts, cuts[1:], strict=False)]
    pieces, censuses = zip(*(image.slab(*slab) for slab in slabs), strict=True)
    assert np.array_equal(np.concatenate(pieces, axis), phases) and image.account(censuses) == notes
    assert np.array_equal(np.concatenate([image.axes(*slab) for slab in slabs], axis), axes)


def test_only_files_that_now_read_otherwise_lose_their_libraries(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", ZYX)
    assert list(cell_identity(opened(path).case.cell)) == ["image"]
    WRITERS["imagej.tif"](path)
    assert list(cell_identity(opened(path).case.cell)) == ["image", "reading"]
