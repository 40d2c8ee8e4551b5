import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT

from hpchoms.mesh.measure import volumes

SCRIPT = """
import numpy as np
from hpchoms.mesh.measure import volumes
print(volumes(np.array([[0.0, 0], [2, 0], [0, 1]]), np.array([[0, 1, 2]], np.int32)).sum())
"""


def launch(**variables):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=ENVIRONMENT | variables, **options)


def test_many_processes_fill_an_empty_cache_at_once(tmp_path):
    jobs = [launch(HPCHOMS_CACHE=str(tmp_path)) for _ in range(4)]
    assert [job.communicate()[0] for job in jobs] == ["1.0\n"] * 4
    assert len(list(tmp_path.glob("*.so"))) == 1


def test_a_cache_that_cannot_be_made_falls_back_on_the_temporary_folder(tmp_path):
    (tmp_path / "file").touch()
    assert launch(HPCHOMS_CACHE=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path)).communicate()[0] == "1.0\n"
    assert list(tmp_path.glob("hpchoms-*/*.so"))


def test_a_missing_compiler_is_named(tmp_path):
    assert "no C compiler" in launch(HPCHOMS_CACHE=str(tmp_path), PATH=str(tmp_path), CC="").communicate()[0]


def test_arrays_must_match_the_prototype():
    with pytest.raises(TypeError, match="elements"):
        volumes(np.eye(3, 2), np.array([[0, 1, 2]], np.int16))
