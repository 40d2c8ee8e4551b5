import ctypes

import numpy as np
import pytest

from hpchoms.errors import HpchomsError
from hpchoms.parallel import compiled

SOURCE = """
#include "deep/er/factor.h"
KERNEL double total(i64 count, const i64 rows[count + 1], const double values[static rows[count]], /* a, b */
                    float out[restrict 2 * (count - 1)]) {
    double sum = 0;
    for (i64 k = 0; k < rows[count]; k++) sum += FACTOR * values[k];
    return sum;
}
"""
GOOD = {"count": 2, "rows": np.array([0, 1, 3]), "values": np.ones(4), "out": np.zeros((2, 1), np.float32)}


def write(folder, factor=1):
    (folder / "deep/er").mkdir(parents=True)
    (folder / "deep/er/factor.h").write_text(f'#include "mesh/simplex.h"\n#define FACTOR {factor}\n')
    (folder / "sum.c").write_text(SOURCE)
    return folder / "sum.c"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folders", lambda: [tmp_path / "first", tmp_path / "second"])


def test_arguments_are_held_to_the_prototype(tmp_path):
    total = compiled.load(write(tmp_path))["total"]
    assert total(**GOOD) == total(**GOOD | {"out": None}) == 3
    with pytest.raises(TypeError, match="keywords only"):
        total(*GOOD.values())
    frozen = np.zeros(2, np.float32)
    frozen.flags.writeable = False
    for change, message in [
        ({"rows": np.arange(4)}, "4 entries in place of 3"),
        ({"values": np.ones(2)}, "2 entries in place of 3"),
        ({"values": None}, "got None"),
        ({"values": np.ones(8)[::2]}, "not contiguous"),
        ({"out": np.zeros(2)}, "float64"),
        ({"out": frozen}, "read-only"),
        ({"other": 1}, "unknown arguments .'other'"),
    ]:
        with pytest.raises(TypeError, match=message):
            total(**GOOD | change)


def test_a_changed_header_at_any_depth_is_compiled_again(tmp_path):
    assert [compiled.load(write(tmp_path / str(n), n))["total"](**GOOD) for n in (1, 2)] == [3, 6]


def test_a_cache_that_cannot_be_run_from_gives_way_to_the_next(tmp_path, monkeypatch):
    noexec, load = {"first"}, ctypes.CDLL

    def guarded(path):
        if path.split("/")[-2] in noexec:
            raise OSError(f"{path}: failed to map segment from shared object")
        return load(path)

    monkeypatch.setattr(ctypes, "CDLL", guarded)
    assert compiled.folder_in_use(write(tmp_path / "a")) == tmp_path / "second"
    noexec.add("second")
    with pytest.raises(HpchomsError, match="noexec"):
        compiled.load(write(tmp_path / "b"))
