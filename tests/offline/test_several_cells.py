"""The libraries of a part with several cells, and what they remember of making their meshes."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, box, painted, two_phases
from support import changed

import hpchoms
from hpchoms.errors import InputError
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.offline.library import library_name

SQUARE = box([0.25, 0.25], [0.75, 0.75])


def part(**cells):
    case = two_phases(SQUARE, b="10 + T/100", divisions=4) | {"initial_temperature": 300}
    case["phases"]["pore"] = VOID
    case["cells"] = {name: changed(case["cell"], inclusions=shapes) for name, shapes in cells.items()}
    case["region"] = [
        {"name": f"r{x}", "box": {"min": [x, 0], "max": [x + 1, 4]}, "cell": name} for x, name in enumerate(cells)
    ]
    return case | {"domain": {"box": [4, 4], "divisions": 4}}


def made(case, folder, **options):
    folder.mkdir(exist_ok=True)
    libraries = Libraries(hpchoms.parse_case(case, folder), folder, MPI.COMM_SELF)
    libraries.ensure(**options)
    return libraries


def solved(libraries):
    return [builder.solved > 0 for builder in libraries.builders.values()]


def test_equal_cells_share_a_file_and_a_change_remakes_only_its_own(tmp_path):
    case = part(same=[SQUARE], Slit=[box([0, 0], [1, 0.25], "pore")])
    parsed, first = hpchoms.parse_case(case), made(case, tmp_path)
    assert library_name(parsed, parsed.cells["same"]) == "library.h5" and solved(first) == [True, True]
    assert library_name(parsed, parsed.cells["Slit"]).startswith("library.slit-")
    again = made(changed(case, cell__divisions=8, cells__same__divisions=8), tmp_path)
    assert solved(again) == [True, False]
    assert again.notes == first.notes and again.notes[0].text.startswith("cells.Slit: the solid does not conduct")


@pytest.mark.parametrize("name", ["", "library.h5"])
def test_stored_libraries_are_found_in_a_folder_or_beside_a_file(tmp_path, name):
    case = part(layers=[box([0, 0], [1, 0.25])])
    made(case, tmp_path / "stock")
    assert solved(made(changed(case, offline__library=f"../stock/{name}"), tmp_path / "run")) == [False, False]


def test_libraries_with_no_temperature_in_common_grow_until_they_have(tmp_path):
    case = part(layers=[box([0, 0], [1, 0.25])])
    made(changed(case, cells=None, region=None), tmp_path, temperatures=np.array([300.0, 400]))
    table = RegionTabulator(made(case, tmp_path, temperatures=np.array([900.0, 1000])), 2).law_table
    assert table.low <= 400 and table.high >= 900


def test_an_error_names_its_cell(tmp_path):
    with pytest.raises(InputError, match="^cells.dust: no solid runs"):
        made(part(dust=[box([0, 0], [1, 1], "pore"), SQUARE]), tmp_path)


def test_a_stored_cells_notes_follow_the_phases_tensors(tmp_path):
    grid = painted(np.zeros((2, 2), int))
    fibres = np.outer(np.arange(8) < 6, [0.0, 1, 0])
    points = np.pad(grid.points, ((0, 0), (0, 1)))
    meshio.write_points_cells(tmp_path / "a.vtu", points, [("triangle", grid.elements)], cell_data={"f": [fibres]})
    for conductivity, warned in (1, False), ([5, 1], True):
        case = {"phases": {"a": {"conductivity": conductivity}}, "cell": {"mesh": "a.vtu", "orientation": "f"}}
        assert any("has no direction" in note.text for note in made(case, tmp_path).notes) == warned
