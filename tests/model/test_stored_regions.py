"""Restart, offline and zoom keep what is stored, with several regions too."""

import h5py
import meshio
import numpy as np
import pytest
from layered import layers
from support import changed, composite

import hpchoms
from hpchoms import InputError
from hpchoms.mesh.structured import unit_grid

QUICK = {"accuracy__estimate": False, "method__estimate_cells": 2, "time__end": 0.02}


def two_cells():
    stripes = changed(layers(2, 0.125), matrix="matrix")
    stripes["inclusions"][0]["phase"] = "fibre"
    regions = [
        {"name": name, "cell": "stripes", "box": {"min": [0, y], "max": [1, y + 0.25]}, "orientation": {"angle": angle}}
        for name, y, angle in (("low", 0.5, 0), ("high", 0.75, 30))
    ]
    return composite(cells={"stripes": stripes}, region=regions, method__tolerance=1e-6, **QUICK)


def test_regions_share_a_library_and_a_restart_gives_the_whole_run(solve):
    case = two_cells()
    folder = solve(case, "run_offline")["folder"]
    assert sorted(path.name for path in folder.glob("library*")) == ["library.h5", "library.stripes.h5"]
    solve(case, folder=folder)
    longer = changed(case, time__end=0.04, accuracy__tolerance=0.05)
    continued, whole = solve(longer, folder=folder, restart=True), solve(longer)
    for name, field in whole["fields"].items():
        assert continued["fields"][name]["probes"] == pytest.approx(field["probes"], abs=0.02)
    longer["region"][1]["orientation"]["angle"] = 31
    with pytest.raises(InputError, match=r"region\.1\.orientation\.angle changed.*overwrite=True"):
        solve(longer, folder=folder, restart=True)


def test_a_restart_sees_a_change_in_the_hdf5_of_an_xdmf_mesh(solve, tmp_path):
    grid = unit_grid([4, 4])
    meshio.write(tmp_path / "part.xdmf", meshio.Mesh(grid.points, [("triangle", grid.elements)]))
    case = composite(domain={"mesh": "part.xdmf"}, **QUICK)
    folder = solve(case)["folder"]
    with h5py.File(tmp_path / "part.h5", "r+") as file:
        elements = next(data for data in file.values() if data.dtype.kind in "iu")
        # The other diagonal of one square: the nodes stay as they are.
        first, second = elements[:2].tolist()
        shared, apart = sorted(set(first) & set(second)), sorted(set(first) ^ set(second))
        elements[:2] = np.array([[*apart, node] for node in shared])
    with pytest.raises(InputError, match=r"domain\.mesh changed"):
        solve(changed(case, time__end=0.03), folder=folder, restart=True)


def test_zoom_replaces_nothing_but_an_earlier_zoom(solve):
    folder = solve(two_cells())["folder"]
    (folder / "loads.csv").write_text("t,q\n")
    before = {path: path.read_bytes() for path in folder.iterdir() if path.suffix in (".h5", ".csv", ".json")}
    for name in ("feedback", "Feedback", "library.stripes", "macro.checkpoint", "loads", "macro.steps/00000000"):
        with pytest.raises(InputError, match="Choose another"):
            hpchoms.zoom(folder, line=[0, 0, 1, 1], output=folder / f"{name}.xdmf")
    for _ in range(2):
        hpchoms.zoom(folder, line=[0, 0, 1, 1], output=folder / "diagonal.xdmf")
    assert all(path.read_bytes() == content for path, content in before.items())
