"""Exodus, MED, Nastran and VTK meshes, and the matching of their tags to phases."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from mesh.meshing import area, check_cell, volume, write_layers
from readers.reading import block, case_of, cell_of, check_cuts_are_refused, middles, part_of, warnings_of, written
from scipy.io import netcdf_file

from hpchoms.cells.build import build_cell
from hpchoms.errors import InputError
from hpchoms.readers.files import part_files

IDS = {"a": {"id": 4}, "b": {"id": 7}}
FIBRES = {"a": {"id": 4}, "b": {"id": 7, "conductivity": [10, 1, 1]}}


def check_layers(mesh):
    check_cell(mesh)
    assert (mesh.phases == (middles(mesh)[:, 0] > 0.75)).all()


def grid(**arrays):
    """VTK's voxels, of which the last quarter along x has tag 7."""
    image = pyvista.ImageData(dimensions=(5, 3, 3))
    image.cell_data.update({"material": np.tile([4, 4, 4, 7], 4)} | arrays)
    return image


def write_exodus(path, hdf5):
    points, boxes = block([4, 1, 1], [0, 0, 0], [4, 1, 1])
    names = {
        key: np.array(words, "S33").view("S1").reshape(-1, 33) for key, words in (("eb", ["a", "b"]), ("ss", ["Hot"]))
    }
    variables = {f"coord{axis}": values for axis, values in zip("xyz", points.T, strict=True)}
    variables |= {"eb_names": names["eb"], "ss_names": names["ss"]}
    whole = {
        "eb_prop1": [4, 7],
        "ss_prop1": [9],
        "ns_prop1": [3],
        "node_ns1": [1, 2, 3, 4],
        "elem_ss1": [4, 1],
        "side_ss1": [2, 6],
    }
    whole |= {"connect1": boxes[:3] + 1, "connect2": boxes[3:] + 1}
    variables |= {key: np.array(values, np.int32) for key, values in whole.items()}
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        for key, values in variables.items():
            if hdf5:
                file.create_dataset(key, data=values).attrs["elem_type"] = np.bytes_("HEX8")
            else:
                axes = [f"{key}{axis}" for axis in range(values.ndim)]
                list(map(file.createDimension, axes, values.shape))
                variable = file.createVariable(key, values.dtype, axes)
                variable[:], variable.elem_type = values, "hex8"
    return path


@pytest.mark.parametrize("hdf5", [False, True])
def test_exodus_blocks_and_sets(tmp_path, capfd, hdf5):
    path = write_exodus(tmp_path / "blocks.exo", hdf5)
    for phases in (IDS, {"a": {}, "b": {}}):
        check_layers(cell_of(path, phases))
    mesh = part_of(path)
    assert [area(mesh, name) for name in ("Hot", "9", "3")] == pytest.approx([2, 2, 1])
    assert set(mesh.names["xmax"]) < set(mesh.names["Hot"]) and mesh.names["3"] == mesh.names["xmin"]
    check_cuts_are_refused(path, lambda: part_of(path), capfd)


@pytest.mark.parametrize("sides", [[1, 2], [3, 4]])
def test_exodus_triangles_whether_or_not_their_sides_count_as_a_shells(tmp_path, sides):
    with h5py.File(path := tmp_path / "a.exo", "w") as file:
        file.update(coord=[[0.0, 3, 3], [0, 0, 4], [0, 0, 0]], connect1=[[1, 2, 3]], eb_prop1=[1], ss_prop1=[5])
        file.update(elem_ss1=[1, 1], side_ss1=sides)
        file["connect1"].attrs["elem_type"] = "TRI3"
    assert area(part_of(path), "5") == pytest.approx(7)


def test_fields_that_may_hold_directions_are_named(tmp_path):
    path = write_layers(tmp_path / "a.msh")
    written(path, path.read_text() + "$ElementData\n$EndElementData\n")
    assert "has fields" in warnings_of(cell_of(path, FIBRES)) and not warnings_of(cell_of(path, IDS))


def test_exodus_as_vtk_writes_it(tmp_path):
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter

    writer = vtkExodusIIWriter()
    writer.SetInputData(
        grid(ObjectId=np.tile(np.int32([4, 4, 4, 7]), 4)).cast_to_structured_grid().cast_to_unstructured_grid()
    )
    writer.SetFileName(str(tmp_path / "a.e"))
    writer.Write()
    del writer
    check_layers(cell_of(tmp_path / "a.e", IDS))


@pytest.mark.parametrize(("dim", "kind", "order"), [(2, "box", 1), (3, "simplex", 2), (3, "wedge", 1), (3, "box", 2)])
def test_med_groups(tmp_path, capfd, dim, kind, order):
    path = write_layers(tmp_path / "groups.med", dim, kind, ElementOrder=order, SaveAll=order - 1)
    check_layers(cell_of(path, {"a": {}, "b": {}}))
    assert area(part_of(path), "hot") == pytest.approx(1 if dim == 2 else 3)
    check_cuts_are_refused(path, lambda: part_of(path), capfd)


def test_med_as_meshio_writes_it(tmp_path):
    points, boxes = block([4, 1], [0, 0], [4, 1])
    data = meshio.Mesh(points, [("quad", boxes)], cell_data={"cell_tags": [[-1, -2, -1, -3]]})
    data.cell_tags = {-1: ["a"], -2: ["a", "middle"], -3: ["b"]}
    meshio.write(tmp_path / "a.med", data)
    check_layers(cell_of(tmp_path / "a.med", {"a": {}, "b": {}}))


@pytest.mark.parametrize("fields", range(3))
@pytest.mark.parametrize(("dim", "kind"), [(2, "box"), (3, "simplex"), (3, "box")])
def test_nastran_in_free_small_and_large_fields(tmp_path, capfd, fields, dim, kind):
    path = write_layers(tmp_path / "bulk.bdf", dim, kind, BdfFieldFormat=fields, SaveElementTagType=2)
    check_layers(cell_of(path, IDS))
    assert area(part_of(path), "9") == pytest.approx(1 if dim == 2 else 3)
    check_cuts_are_refused(path, lambda: part_of(path), capfd)


def test_nastran_coordinate_systems_includes_and_constraints(tmp_path):
    grids = ["GRID,1,5,1.,0.,0.", "grid,2,5,20.-1,0.,0.", "GRID,3,5,2.,90.,0. $ remark", "GRID\t4\t\t10.\t1.\t0."]
    written(tmp_path / "grids.inc", "\n".join(grids))
    text = "SOL 153\nCEND\nBEGIN BULK\nINCLUDE 'grids.inc'\nCORD2C,5,,10.,0.,0.,10.,0.,1.\n,11.,0.,0.\n"
    text += f"CQUAD4* {1:16}{1:16}{1:16}{2:16}\n*       {3:16}{4:16}{'30.':>16}\nRBE2,9,1,1,2\nENDDATA\n"
    mesh = part_of(path := written(tmp_path / "a.nas", text))
    assert volume(mesh) == pytest.approx(1.5) and mesh.points[:, 0].max() == 12 and "RBE2 ignored" in warnings_of(mesh)
    assert part_files(case_of({"a": {}}, domain={"mesh": str(path)}).domain) == [path, tmp_path / "grids.inc"]
    with pytest.raises(InputError, match="CQUADX elements are axisymmetric"):
        part_of(written(path, text.replace("CQUAD4", "CQUADX")))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["cells.vtu", "cells.vtk", "cells.vts", "cells.vti"])
def test_vtks_own_files(tmp_path, capfd, name, binary):
    casts = {"u": "cast_to_unstructured_grid", "k": "cast_to_unstructured_grid", "s": "cast_to_structured_grid"}
    getattr(grid(), casts.get(name[-1], "copy"))().save(path := tmp_path / name, binary=binary)
    check_layers(cell_of(path, IDS))
    check_cuts_are_refused(path, lambda: cell_of(path, IDS), capfd)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.msh", "a.bdf", "a.mesh"])
def test_text_as_an_editor_on_windows_saves_it(tmp_path, name, encoding):
    path = tmp_path / name
    if name == "a.vtu":
        grid().cast_to_unstructured_grid().save(path, binary=False)
    else:
        write_layers(path, SaveElementTagType=2)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    check_layers(cell_of(path, IDS))


def test_huge_meshes_are_refused_from_the_header(tmp_path):
    written(
        tmp_path / "a.vtk",
        "# vtk DataFile Version 3.0\nx\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 99999999999 float\n",
    )
    with h5py.File(tmp_path / "a.exo", "w") as file:
        file.create_dataset("coordx", (10**10,), float, chunks=(99,))
    with h5py.File(tmp_path / "a.med", "w") as file:
        file.create_dataset("ENS_MAA/m/NOE/COO", (1,), float).attrs["NBR"] = 10**10
    for name in ("a.vtk", "a.exo", "a.med"):
        with pytest.raises(InputError, match="the limit is"):
            part_of(tmp_path / name)


def test_names_that_save_all_dropped_are_explained(tmp_path):
    path = write_layers(tmp_path / "a.msh", SaveAll=1, MshFileVersion=2.2)
    for read in (lambda: cell_of(path, {"a": {}, "b": {}}), lambda: part_of(path, {"on": "hot", "flux": 1})):
        with pytest.raises(InputError, match="entity numbers: SaveAll"):
            read()


def test_other_endings_are_told_how_to_convert(tmp_path):
    with pytest.raises(InputError, match="only a surface"):
        part_of(written(tmp_path / "a.stl", "solid"))
    with pytest.raises(InputError, match="give it as cell.image"):
        cell_of(written(tmp_path / "a.tif", "x"), IDS)


def test_directions_from_an_array_or_a_file(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(16, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    grid(Orientation=vectors, Tangent=-vectors[::-1]).cast_to_unstructured_grid().save(path := tmp_path / "a.vtu")
    np.save(tmp_path / "v.npy", vectors)
    np.savetxt(tmp_path / "v.csv", vectors, delimiter=",", header="x,y,z", comments="")
    sources = [
        (None, vectors),
        ("tangent", -vectors[::-1]),
        *((str(tmp_path / f"v.{end}"), vectors) for end in ("npy", "csv")),
    ]
    for source, expected in sources:
        mesh = cell_of(path, FIBRES, **{"orientation": source} if source else {})
        voxel = (middles(mesh) * [4, 2, 2]).astype(int) @ [1, 4, 8]
        assert np.allclose(mesh.axes[:, :, 0], np.where(mesh.phases[:, None], expected[voxel], [1, 0, 0]))
        assert np.allclose(mesh.axes @ mesh.axes.transpose(0, 2, 1), np.eye(3)) and not warnings_of(mesh)
    assert "only the first axis" in warnings_of(cell_of(path, FIBRES | {"b": {"id": 7, "conductivity": [9, 2, 1]}}))


def test_directions_in_doubt_are_named(tmp_path):
    def cell(**arrays):
        grid(**arrays).save(tmp_path / "a.vti")
        return cell_of(tmp_path / "a.vti", FIBRES)

    assert "not used: 'v'" in warnings_of(cell(v=np.ones((16, 3))))
    assert "not of length 1" in warnings_of(cell(orientation=np.full((16, 3), 45.0)))
    assert "50 % of phase 'b' has no direction" in warnings_of(
        cell(fibre=np.repeat([[0.0, 0, 0], [0, 1, 0]], 8, axis=0))
    )
    with pytest.raises(InputError, match="orientation tensor"):
        cell(orientation=np.tile([0.6, 0.3, 0.1, 0.2, 0.1, 0], (16, 1)))


def test_directions_at_nodes_have_no_sense(tmp_path):
    image = grid()
    image.point_data["fiber"] = np.random.default_rng(0).choice([-1, 1], (45, 1)) * [0, 0.6, 0.8]
    image.save(tmp_path / "a.vti")
    mesh = cell_of(tmp_path / "a.vti", FIBRES)
    assert np.allclose(np.abs(mesh.axes[mesh.phases == 1, :, 0]), [0, 0.6, 0.8])


def test_phases_that_match_nothing(tmp_path):
    grid().save(path := tmp_path / "a.vti")
    mesh = cell_of(path, {"a": {}, "b": {"range": [5, 9]}}, matrix="a")
    check_layers(mesh)
    assert "a 75 % (the rest: 4); b 25 % (tag 7)" in mesh.notes[0].text
    assert "phases.b.id: a.vti has no 8" in warnings_of(cell_of(path, {"a": {}, "b": {"id": [7, 8]}}, matrix="a"))
    assert "phases.c (id 8) matches nothing" in warnings_of(cell_of(path, IDS | {"c": {"id": 8}}))
    for wrong in ({"id": 8}, {"range": [8, 9]}, {}):
        with pytest.raises(InputError, match="phases.b .* matches nothing .* tags 4, 7 in the array 'material'"):
            cell_of(path, {"a": {}, "b": wrong}, matrix="a")


def test_a_phase_need_match_in_only_one_cell_or_region(tmp_path):
    grid(material=np.tile([3, 4, 4, 7], 4)).save(tmp_path / "a.vti")
    np.save(tmp_path / "b.npy", [[0, 1], [2, 8]])
    cells = {"cell": {"mesh": str(tmp_path / "a.vti"), "matrix": "a"}}
    cells["cells"] = {"scan": {"image": str(tmp_path / "b.npy"), "matrix": "a"}}
    np.save(tmp_path / "b.npy", np.reshape([0, 1, 2, 8] * 2, (2, 2, 2)))
    box = {"min": [0, 0, 0], "max": [1, 1, 1]}
    regions = [{"name": "r", "box": box, "phase": "plain"}, {"name": "s", "box": box, "cell": "scan"}]
    phases = {"a": {}, "b": {"id": 7}, "c": {"id": 8}, "plain": {}}
    case = case_of(phases, **cells, region=regions)
    for cell in case.all_cells():
        assert not warnings_of(build_cell(case.with_cell(cell))[0])
    with pytest.raises(InputError, match="phases.c .*matches nothing"):
        build_cell(case_of(phases | {"c": {"id": 9}}, **cells, region=regions))
