"""File systems that lack fallocate or that only some ranks see. tools/nfs-check has what needs a real NFS."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cluster.runs import assert_same_results, ends_with
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from support import command, launcher, one_message

from hpchoms.io.atomic import link_or_copy, new_draft, write_text
from hpchoms.io.hdf5 import Reader, new_file, write_arrays
from hpchoms.io.visibility import HEAD_BYTES

PRIVATE = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
IMPATIENT = "import sys, hpchoms.io.visibility as v, hpchoms.cli as c; v.NEW_NAME_PATIENCE = 0.1; sys.exit(c.main())"


@pytest.fixture
def mounting(tmp_path):
    words = [*PRIVATE, "mount", "-t", "ramfs", "none", tmp_path]
    if not shutil.which("unshare") or subprocess.run(words, capture_output=True).returncode:
        pytest.skip("this user cannot mount")


@pytest.mark.usefixtures("mounting")
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_file_system_without_fallocate(case, unbroken, tmp_path, ranks):
    disk, copy = tmp_path / "disk", tmp_path / "copy"
    disk.mkdir()
    script = 'mount -t ramfs none "$1" && "${@:3}" && cp -a "$1" "$2"'
    ends_with(0, [*PRIVATE, "bash", "-c", script, "bash", disk, copy, *command("dns", case, "-o", disk, ranks=ranks)])
    assert_same_results(copy, unbroken["dns"], "dns")


@pytest.mark.usefixtures("mounting")
@pytest.mark.parametrize(("verb", "status"), [("dns", 2), ("doctor", 1)])
def test_a_folder_that_only_some_ranks_see_is_named(case, tmp_path, verb, status):
    script = '[ "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}" = 0 ] || mount -t ramfs none "$0"; cd "$0" && exec "$@"'
    words = [sys.executable, "-c", IMPATIENT, verb, *([case, "-o", tmp_path / "out"] if verb == "dns" else [])]
    if os.geteuid():
        pytest.skip("ranks in user namespaces of their own cannot share memory")
    output = ends_with(status, [*launcher(2), *PRIVATE, "sh", "-c", script, tmp_path, *words])
    said = one_message(output) if verb == "dns" else output
    assert f"rank 1 does not see what rank 0 writes to {tmp_path}" in said and "all nodes share" in said
    assert not list(tmp_path.rglob("*.draft"))


def test_no_draft_name_is_used_twice_and_none_is_left(tmp_path):
    path, neighbour = tmp_path / "a[1].txt", new_draft(tmp_path / "b.a[1].txt")
    neighbour.touch()
    names = set()
    for _ in range(5):  # each as if its job was killed
        names.add(draft := new_draft(path))
        draft.touch()
    write_text(path, "whole")
    assert len(names) == 5 and set(tmp_path.iterdir()) == {path, neighbour}


def test_a_linked_file_outlives_the_replacement_of_its_source(tmp_path):
    write_text(tmp_path / "source", "first")
    link_or_copy(tmp_path / "source", tmp_path / "copy")
    assert (tmp_path / "copy").samefile(tmp_path / "source")
    write_text(tmp_path / "source", "second")
    assert (tmp_path / "copy").read_text() == "first"


def test_the_head_of_a_file_tells_it_from_its_twin(tmp_path):
    heads = set()
    for _ in range(2):
        write_arrays(tmp_path / "a.h5", "test", {f"a{n}": np.zeros(5000) for n in range(40)}, {})
        heads.add((tmp_path / "a.h5").read_bytes()[:HEAD_BYTES])
    assert len(heads) == 2


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 4)), min_size=1, max_size=4))
def test_blocks_cut_along_every_axis_make_the_whole(tmp_path_factory, axes):
    path, shape = tmp_path_factory.getbasetemp() / "blocks.h5", tuple(size for size, _ in axes)
    whole = np.arange(np.prod(shape)).reshape(shape) + 1
    with new_file(path, MPI.COMM_SELF, "test", {"a": (shape, np.float32)}, {}) as file:
        for sides in np.ndindex((2,) * len(axes)):
            block = [slice(cut, None) if side else slice(0, cut) for side, (_, cut) in zip(sides, axes, strict=True)]
            file.put("a", whole[tuple(block)], tuple(part.start for part in block))
    np.testing.assert_array_equal(Reader(path, "test")["a"], whole)


@pytest.mark.parametrize(("shape", "start"), [((2, 3), 3), ((1, 2), 0), ((1, 2), (0, 2)), ((3,), 0), ((1, 3), -1)])
def test_a_block_that_does_not_fit_is_refused(tmp_path, shape, start):
    file = new_file(tmp_path / "a.h5", MPI.COMM_SELF, "test", {"a": ((4, 3), float)}, {})
    with pytest.raises(ValueError, match="does not fit"), file as writer:
        writer.put("a", np.ones(shape), start)
    assert not list(tmp_path.iterdir())
