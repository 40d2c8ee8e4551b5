"""Calling VTK's readers, which report damage in a window and go on."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpchoms.arrays import Array
from hpchoms.mesh.cad.session import silenced
from hpchoms.readers.raw import text_of

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # of text that an editor has saved
_XML_READERS = {
    ".vti": "vtkXMLImageDataReader",
    ".vtr": "vtkXMLRectilinearGridReader",
    ".vts": "vtkXMLStructuredGridReader",
    ".vtp": "vtkXMLPolyDataReader",
    ".vtu": "vtkXMLUnstructuredGridReader",
}


@contextmanager
def complaints_raised() -> Iterator[None]:
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    usual, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    try:
        with silenced():
            yield
    finally:
        vtkOutputWindow.SetInstance(usual)
    if re.search("ERROR|Warning", window.GetOutput()):
        raise ValueError("it is cut short, damaged or of another kind")


def reader_of(path: Path) -> Any:
    """Not yet run. A legacy reader is told to keep all arrays, not just the first of each kind."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    with path.open("rb") as file:
        resaved = file.read(3).startswith(_MARKS)
        file.seek(max(path.stat().st_size - 4096, 0))
        tail = file.read().replace(b"\0", b"") if resaved else file.read()
    if path.suffix.lower() in _XML_READERS:
        if b"</VTKFile" not in tail:  # raw data at the end are read with no check that they are all there
            raise ValueError("it is cut short or of another kind")
        reader = getattr(vtkIOXML, _XML_READERS[path.suffix.lower()])()
    else:
        reader = vtkIOLegacy.vtkDataSetReader()
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    if resaved:
        reader.ReadFromInputStringOn()
        reader.SetInputString(re.sub(r"\A<\?xml.*?\?>", "", text_of(path)))
    else:
        reader.SetFileName(str(path))
    return reader


def arrays_in(data: Any) -> dict[str, Array]:
    """The arrays of numbers among a dataset's cell, point or field data."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = (data.GetArray(number) for number in range(data.GetNumberOfArrays()))
    return {
        array.GetName() or "": vtk_to_numpy(array)
        for array in arrays
        if array and array.GetClassName() != "vtkBitArray"
    }


def head_of(path: Path) -> bytes:
    """Enough of the file to tell its kind and its size."""
    with path.open("rb") as file:
        head = file.read(65536)
    return head.replace(b"\0", b"") if head.startswith(_MARKS) else head
