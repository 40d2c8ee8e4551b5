"""Keys that exclude each other, or that cannot be meant as they are given."""

import pytest
from plates import WALL
from support import changed, cli, one_message, write_case

from hpchoms import InputError, parse_case

MELTING = {"heat": 1, "solidus": 300, "liquidus": 310}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary": [{"on": "xmin", "flux": 1, "power": 1}]}, "boundary.0.power: cannot be combined with flux"),
        ({"boundary": [{"on": "xmin", "temperature": 1, "power": 1}]}, "power: cannot be combined with temperature"),
        ({"boundary": [{"on": "xmin", "power": "5 * x"}]}, "boundary.0.power"),
        ({"phases__foam__power": 1, "phases__foam__source": 1}, "foam.power: cannot be combined with source"),
        ({"phases__foam__power": "T"}, "phases.foam.power"),
        ({"region": [{"name": "a", "phase": "foam", "power": 1, "source": 1}]}, "region.0.power: cannot be combined"),
        ({"phases__air": {"void": True, "power": 1}}, "air.power: applies only to a phase that is not void"),
        ({"phases__air": {"void": True, "latent_heat": MELTING}}, "air.latent_heat: applies only"),
        ({"phases__foam__latent_heat": MELTING | {"liquidus": 290}}, "liquidus: must not be below the solidus"),
        ({"phases__foam__latent_heat": MELTING | {"heat": -1}}, "heat: must be greater than 0"),
        ({"phases__foam__latent_heat": MELTING, "method__preset": "paper"}, "latent_heat: cannot be combined"),
        ({"domain__axisymmetric": True, "phases__foam__conductivity": [1, 2, 3]}, "is 3D"),
    ],
)
def test_they_are_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        parse_case(changed(WALL, **changes))


def test_a_negative_radius_ends_with_status_2(tmp_path):
    domain = {"ball": {"center": [0, 0], "radius": 1}, "mesh_size": 0.5, "axisymmetric": True}
    case = changed(WALL, domain=domain, boundary=[{"on": "all", "temperature": 300}], region=None, phases__foam=None)
    done = cli("dns", write_case(tmp_path / "case.toml", case), "-o", tmp_path / "out", status=2)
    assert "x is the radius, but the part reaches x = -" in one_message(done)
