"""What to do with a file of a kind that we do not read."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpchoms.errors import InputError

_HEAD_BYTES, _FILES_TRIED = 16384, 20
_MESHIO = "Convert it with `meshio convert {name} {stem}.vtu`"
_EXPORT = "Export an Abaqus or Nastran input file from the program that made it"
_FLUENT = "Open it in ParaView with the Fluent reader, apply Merge Blocks, and save .vtu"
_APDL = (
    "Export a Nastran file from Ansys Mechanical, or convert the deck with the Python package mapdl-archive: "
    "Archive('{name}').grid.save('{stem}.vtu'), whose tags are in the array ansys_material_type"
)
_DICOM = "Open its folder in Fiji with File > Import > Image Sequence, and save the stack as TIFF"
_DICOM_MARK = rb"(?s)\A.{128}DICM"
# Formats that share their endings with those that we read, or have none.
_KINDS = {
    _DICOM_MARK: ("a DICOM image", _DICOM),
    rb"(?im)^ *(/prep7|/batch|[ne]block\s*,|/com\s*,\s*ansys)": ("an Ansys APDL deck", _APDL),
    rb"\A\s*\(\s*\d+\s": ("a Fluent mesh", _FLUENT),
    rb"(?im)^\*keyword\b": ("an LS-DYNA deck", _EXPORT),
    rb"(?im)^ *variables\s*=(?s:.*?)^ *zone\b": ("a Tecplot file", _MESHIO),
}
_ADVICE = {
    ".stl .obj .ply .off": "It is only a surface: mesh its inside in Gmsh, and save that as .msh",
    ".igs .iges .x_t .x_b .sat .sldprt .sldasm .ipt .catpart .prt .fcstd .3dm": "Export STEP from your CAD program",
    ".brep": 'Load it with Merge "name.brep"; in a .geo script',
    ".unv .cgns": "Convert it with `gmsh {name} -save -o {stem}.msh`",
    ".su2 .ugrid .meshb .vol .node .ele .tec": _MESHIO,
    ".neu .k .key .dyn": _EXPORT,
    ".cas": _FLUENT,
    ".cae .odb": "Write an input file (.inp) from Abaqus/CAE",
    ".cdb": _APDL,
    ".rst .mechdat .mechdb .wbpj": "Export a Nastran file from Ansys Mechanical",
    ".dcm .dicom .ima": _DICOM,
    ".mph .mphtxt .mphbin": "Export the mesh from COMSOL as a Nastran file",
    ".tg3": "Export a voxel or volume mesh from TexGen as .inp or .vtu",
    ".pvtu .pvd .vtm .vtkhdf .foam .case": "Open it in ParaView, apply Merge Blocks, and save .vtu",
    ".nii .am .mrc .czi .lsm .txm .vgi .gif .pgm .webp": "Open it in Fiji, and save it as TIFF",
    ".mat .npz .pumapy .zarr .csv .txt": "Load the array in Python, and write it with numpy.save",
    ".gz .zip .bz2 .xz .7z .tar": "Unpack it first",
    ".bin .dat .img": "If it holds bare voxels, give it as cell.image with cell.shape and cell.dtype",
    ".msh .mesh .inp .vtu .xdmf .exo .med .bdf .nas": "It is a mesh: give it as cell.mesh",
    ".tif .tiff .png .npy .h5 .dream3d .mhd .mha .nrrd .raw": "It is an image: give it as cell.image",
    ".geo .step .stp": "Only a part can be CAD: for a cell, mesh it in Gmsh and save .msh",
}
_OTHERWISE = {
    "a mesh": "If ParaView opens it, save it there as .vtu; if Gmsh does, as .msh",
    "an image": "Open it in Fiji and save it as TIFF, or give cell.shape if it holds bare voxels",
}


def unknown_ending(path: Path, kind: str, endings: Iterable[str]) -> InputError:
    """`kind` is "a mesh" or "an image"."""
    check_kind(path)
    advice = next((text for known, text in _ADVICE.items() if path.suffix.lower() in known.split()), _OTHERWISE[kind])
    return InputError(f"{path}: the name of {kind} must end in one of {', '.join(endings)}. {_for(path, advice)}.")


def check_kind(path: Path) -> None:
    """Refuses a file whose content shows it to be in a format that we do not read."""
    head = _head(path)
    for mark, (kind, advice) in _KINDS.items():
        if re.search(mark, head):
            raise InputError(f"{path} is {kind}, which is not read. {_for(path, advice)}.")


def check_not_dicom(files: Sequence[Path]) -> None:
    """Refuses a folder that has DICOM images among the first of these files."""
    for path in files[:_FILES_TRIED]:
        if path.suffix.lower() in (".dcm", ".dicom", ".ima") or re.match(_DICOM_MARK, _head(path)):
            raise InputError(f"{path} is a DICOM image, which is not read. {_DICOM}.")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:  # the reader says why
        return b""


def _for(path: Path, advice: str) -> str:
    return advice.format(name=path.name, stem=path.stem)
