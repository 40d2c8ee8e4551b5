"""How images are stored, and what else their headers say of their voxels."""

import json

import imagecodecs
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image
from readers.test_image_formats import FIBRES, SPACING, XYZ, ZYX, directions, hdf5, meta, opened, whole

import hpchoms
from hpchoms.errors import InputError
from hpchoms.offline.voxels import effort
from hpchoms.readers.files import cell_identity

GREY = {"photometric": "minisblack"}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "f4", "f8"])
@pytest.mark.parametrize(
    "packing", [{"compression": "lzw", "predictor": True}, {"compression": "zstd", "tile": (16, 16)}]
)
def test_compressed_tiffs_of_each_type(tmp_path, order, dtype, packing):
    tifffile.imwrite(path := tmp_path / "a.tif", (ZYX * 700 + 3).astype(dtype), byteorder=order, **packing)
    assert np.array_equal(whole(opened(path, {"a": {"id": 3}, "b": {"id": 703}}))[0], XYZ)


@pytest.mark.parametrize("kind", ["blocks", "equal blocks", "bare pages"])
def test_a_stack_that_was_saved_in_pieces_keeps_its_order(tmp_path, kind):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        if kind == "bare pages":
            for number, page in enumerate(ZYX):
                file.write(page, metadata=None, compression="lzw" if number % 3 else None)
            file.write(ZYX[0, ::2, ::2], metadata=None, subfiletype=1)  # a thumbnail
        elif kind == "blocks":
            (
                file.write(ZYX[:7], **GREY),
                file.write(ZYX[7]),
                file.write(ZYX[8:], photometric="rgb", planarconfig="separate"),
            )
        else:
            file.write(ZYX[:5], **GREY), file.write(ZYX[5:10], **GREY), file.write(ZYX[10:], **GREY)
    image = opened(path)
    assert np.array_equal(whole(image)[0], XYZ) and np.array_equal(image.slab(6, 10, 2)[0], XYZ[..., 6:10])
    tifffile.imwrite(path, ZYX[0, 1:], append="force", metadata=None)
    with pytest.raises(InputError, match="differ in size"):
        opened(path)


@pytest.mark.parametrize("ending", ["png", "bmp", "tif"])
def test_slices_whose_palettes_differ_are_refused(tmp_path, ending):
    def save(number, colours):
        picture = Image.fromarray(ZYX[number].astype(np.uint8))
        picture.putpalette(colours)
        picture.save(tmp_path / f"{number}.{ending}")

    for number in range(len(ZYX)):
        save(number, [0, 0, 255, 255, 0, 0] + [9, 9, 9] * number)
    assert np.array_equal(whole(opened(tmp_path))[0], XYZ)
    save(4, [255, 0, 0, 0, 0, 255])
    with pytest.raises(InputError, match="differ in their palettes"):
        whole(opened(tmp_path))


def test_a_png_of_several_channels_keeps_its_16_bits(tmp_path):
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.repeat(ZYX[0, ..., None], 3, axis=2)))
    assert np.array_equal(whole(opened(path))[0], XYZ[..., 0])


TAGS = json.dumps({"axes": [{"key": key, "resolution": size} for key, size in zip("xyz", SPACING, strict=True)]})
MIXED = {"spacing": 4000, "unit": "\\u00B5m", "zunit": "nanometers", "axes": "ZYX"}
STATED = {
    "units.nrrd": lambda path: nrrd.write(str(path), XYZ, {"spacings": [1, 2, 0.004], "units": ["um", "um", "mm"]}),
    "space.nrrd": lambda path: nrrd.write(
        str(path), XYZ, {"space directions": np.diag([1, 0.2, 4]), "space units": ["mm", "cm", "mm"]}
    ),
    "labels.nrrd": lambda path: nrrd.write(str(path), ZYX, {"spacings": SPACING[::-1], "labels": ["z", "y", "x"]}),
    "ilastik.h5": lambda path: hdf5(path, **{"a": XYZ, "a@axistags": TAGS}),
    "imagej.tif": lambda path: tifffile.imwrite(path, ZYX, imagej=True, resolution=(1, 0.5), metadata=MIXED),
}
UNUSED = {
    "json.tif": lambda path: tifffile.imwrite(path, ZYX, metadata={"spacing": 4}),
    "units.tif": lambda path: tifffile.imwrite(path, ZYX, imagej=True, metadata=MIXED | {"zunit": "steps"}),
    "own.h5": lambda path: hdf5(path, **{"a": ZYX, "a@voxel_size": SPACING}),
    "beside.h5": lambda path: hdf5(path, a=ZYX, spacing=SPACING),
    "partly.nrrd": lambda path: nrrd.write(str(path), XYZ, {"spacings": [1, 2, np.nan]}),
    "anatomy.mha": lambda path: meta(path, ZYX.tobytes(), AnatomicalOrientation="ASL"),
}


@pytest.mark.parametrize("name", STATED)
def test_stated_units_and_spacings_are_used(tmp_path, name):
    STATED[name](path := tmp_path / name)
    phases, warnings = whole(image := opened(path))
    assert np.array_equal(phases, XYZ) and image.spacing / image.spacing[0] == pytest.approx(SPACING) and not warnings
    assert cell_identity(image.case.cell)["reading"] == 3


@pytest.mark.parametrize("name", UNUSED)
def test_those_that_are_not_used_get_a_warning(tmp_path, name):
    UNUSED[name](path := tmp_path / name)
    assert name in whole(opened(path))[1]


@pytest.mark.parametrize("key", ["measurement frame", "space directions"])
def test_vectors_are_turned_into_the_cells_axes(tmp_path, key):
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])  # its rows are directions in space
    stored = directions() @ (turn.T if key == "measurement frame" else turn)
    header = {"space": "LPS", "space directions": np.eye(3), key: turn}
    nrrd.write(str(tmp_path / "a.nrrd"), XYZ, {name: header[name] for name in ("space", "space directions")})
    header["space directions"] = np.vstack([[np.nan] * 3, header["space directions"]])
    nrrd.write(str(path := tmp_path / "v.nrrd"), np.moveaxis(stored, -1, 0), header)
    axes = opened(tmp_path / "a.nrrd", FIBRES, orientation=str(path)).axes(0, 9, 0)
    assert axes[XYZ == 1][:, :, 0] == pytest.approx(directions()[XYZ == 1], abs=1e-6)
    nrrd.write(str(path), np.moveaxis(stored, -1, 0), header | {"space": "right-anterior-superior"})
    with pytest.raises(InputError, match="LPS and RAS"):
        opened(tmp_path / "a.nrrd", FIBRES, orientation=str(path))


def test_a_folder_of_dicom_images_is_recognized(tmp_path):
    for number in range(3):
        (tmp_path / f"IM{number}").write_bytes(bytes(128) + b"DICM" + bytes(99))
    Image.fromarray(ZYX[0]).save(tmp_path / "preview.png")
    for path in (tmp_path, tmp_path / "IM1"):
        with pytest.raises(InputError, match="DICOM.*Fiji"):
            opened(path)


def test_an_image_that_the_memory_cannot_hold_is_refused_before_a_voxel_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(effort, "available_bytes", lambda comm: 16e9)
    meta(tmp_path / "a.mha", b"no voxels", DimSize="960 960 960", CompressedData=True)
    with pytest.raises(InputError, match="960 x 960 x 960 voxels need about 44.2 GB"):
        hpchoms.run_offline(opened(tmp_path / "a.mha").case, tmp_path / "out", effective_only=True)
