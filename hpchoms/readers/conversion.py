"""What to do with a file of a kind that we do not read."""

from collections.abc import Iterable
from pathlib import Path

from hpchoms.errors import InputError

_ADVICE = {
    ".stl .obj .ply .off": "It is only a surface: mesh its inside in Gmsh, and save that as .msh",
    ".igs .iges .x_t .x_b .sat .sldprt .sldasm .ipt .catpart .prt .fcstd .3dm": "Export STEP from your CAD program",
    ".brep": 'Load it with Merge "name.brep"; in a .geo script',
    ".unv .cgns .su2 .ugrid .neu .meshb .vol .node .ele .k .key": "Convert it to .msh with Gmsh or `meshio convert`",
    ".cae .odb": "Write an input file (.inp) from Abaqus/CAE",
    ".cdb .rst .mechdat .wbpj": "Export an Abaqus or Nastran input file from Ansys",
    ".mph .mphtxt .mphbin": "Export the mesh from COMSOL as a Nastran file",
    ".tg3": "Export a voxel or volume mesh from TexGen as .inp or .vtu",
    ".pvtu .pvd .vtm .vtkhdf .foam .case": "Open it in ParaView, apply Merge Blocks, and save .vtu",
    ".dcm .dicom .nii .am .mrc .czi .lsm .txm .vgi .gif .pgm .webp": "Open it in Fiji, and save it as TIFF",
    ".mat .npz .pumapy .zarr .csv .txt": "Load the array in Python, and write it with numpy.save",
    ".gz .zip .bz2 .xz .7z .tar": "Unpack it first",
    ".bin .dat .img": "If it holds bare voxels, give it as cell.image with cell.shape and cell.dtype",
    ".msh .mesh .inp .vtu .xdmf .exo .med .bdf .nas": "It is a mesh: give it as cell.mesh",
    ".tif .tiff .png .npy .h5 .dream3d .mhd .mha .nrrd .raw": "It is an image: give it as cell.image",
    ".geo .step .stp": "Only a part can be CAD: for a cell, mesh it in Gmsh and save .msh",
}
_OTHERWISE = {
    "a mesh": "Convert it with Gmsh, ParaView or `meshio convert`",
    "an image": "Open it in Fiji and save it as TIFF, or give cell.shape if it holds bare voxels",
}


def unknown_ending(path: Path, kind: str, endings: Iterable[str]) -> InputError:
    """`kind` is "a mesh" or "an image"."""
    advice = next((text for known, text in _ADVICE.items() if path.suffix.lower() in known.split()), _OTHERWISE[kind])
    return InputError(f"{path}: the name of {kind} must end in one of {', '.join(endings)}. {advice}.")
