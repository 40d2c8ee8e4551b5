"""[cells.NAME], [[region]] and [[interface]]."""

import pytest
from layered import layers, wall
from support import changed, composite

from hpchoms import InputError, parse_case
from hpchoms.case.regions import region_interfaces, regions

BOX = {"min": [0, 0], "max": [0.5, 0.5]}


def one(**keys):
    return changed(wall(2), region=[{"name": "a", **keys}])


def between(*pairs, **changes):
    return changed(wall(2), interface=[{"between": pair, "conductance": 1} for pair in pairs], **changes)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (one(cell="corse"), r'region.0.cell: there is no \[cells.corse\]. Did you mean "coarse"'),
        (one(cell="brick"), 'write phase = "brick"'),
        (one(phase="fine"), 'write cell = "fine"'),
        (one(), "region.0: needs cell"),
        (one(cell="fine", phase="brick"), "cannot be combined"),
        (one(cell="fine", name="rest"), "whatever no region claims"),
        (one(cell="fine", name=" "), "is empty"),
        (one(cell="fine", group="core"), "needs a part from a file"),
        (one(cell="fine", box={"min": [0, 0], "max": [1, 0]}), "region.0.box.max: must exceed min"),
        (one(cell="fine", box={"min": [0, 0, 0], "max": [1, 1, 1]}), "region.0.box.min: is 3D"),
        (one(cell="fine", box={"min": [0, 0.4], "max": [1, 1]}), "lies outside the part"),
        (one(cell="fine", orientation={"axis": "x", "angle": 3}), "every turn is about z"),
        (one(cell="fine", orientation={"axis": [0, 0, 0]}), "must be a direction"),
        (one(cell="fine", orientation={"center": [0, 0]}), "applies only to frame"),
        (changed(wall(3), region=[{"name": "a", "cell": "fine", "orientation": {"angle": 3}}]), "axis: is missing"),
        (changed(wall(2), region=[{"name": "a", "cell": "fine"}] * 2), "region.1.name: .* is the name of region.0"),
        (changed(wall(2), region=None), "nothing says where the cells lie"),
        (changed(wall(2), cells__odd=layers(3, 0.1)), r"cells\.odd\..*: is 3D"),
        (changed(wall(2), cells__fine__matrix="slw"), 'cells.fine.matrix: .*Did you mean "slow"'),
        (changed(wall(2), cells__fine__period=None), "cells.fine.period: is missing"),
        (changed(wall(2), cells__Fine=layers(2, 0.1)), "only by case"),
        (changed(wall(2), **{"cells__../up": layers(2, 0.1)}), "cannot name a cell"),
        (changed(wall(2), phases__steel={"void": True}), "region.3.phase: is a void"),
        (changed(wall(2), phases__steel__source="t"), "phases.steel.source: depends on t"),
        (between(["outer", "slow"]), "names a phase and a region"),
        (between(["outer", "iner"]), 'neither a phase nor a region. Did you mean "inner"'),
        (between(["slow", "fast"], ["fast", "slow"]), "interface.1.between: repeats interface.0"),
        (between(["slow", "fast"], phases__fast={"void": True}), "is a void"),
        (
            between(["slow", "fast"], region=[{"name": "slow", "cell": "fine"}, {"name": "fast", "phase": "fast"}]),
            "Rename a region",
        ),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        parse_case(data).require_part()


def test_a_case_of_regions_alone_survives_resolving():
    case = parse_case(wall(3, contact=5))
    case.require_part()
    assert parse_case(case.resolved()) == case
    assert case.warnings() == []
    assert [(region.cell_name, region.phase) for region in regions(case)[1:3]] == [("", 2), ("coarse", None)]
    assert region_interfaces(case) == {(1, 2): 0, (3, 4): 1}


def test_an_interface_between_phases_also_parts_plain_regions_of_them_or_is_reported_as_idle():
    case = parse_case(between(["brick", "steel"], ["brick", "slow"], cells__spare=layers(2, 0.1)))
    assert region_interfaces(case) == {(1, 4): 0}
    assert [text.split(":")[0] for text in case.warnings()] == ["cells.spare", "interface.1"]


@pytest.mark.parametrize(("variable", "kinks"), [("t", [0, 0.033]), ("T", [])])
def test_steps_land_on_the_kinks_of_a_phases_source_in_time(variable, kinks):
    source = {"table": [[0, 0], [0.033, 5], [900, 5]], "variable": variable}
    assert parse_case(composite(phases__fibre__source=source)).load_kinks.tolist() == kinks
