"""What tools/nfs-check runs in its guest, and expects of it.

The server exports DISK. Rank N sees it at SHARED through the mount /mnt/clientN, which has caches of its own.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cluster.rewriting import ROUNDS
from cluster.runs import STEMS, assert_same_results, careful, ends_with, solve, stored_steps, with_mishap
from support import command, launcher, one_message, write_case

from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import remove

DISK, SHARED, LOCAL = Path("/mnt/disk"), Path("/mnt/shared"), Path("/run/local")
CLIENTS = [Path("/mnt/client0"), Path("/mnt/client1")]
AS_A_NODE = f'mount --bind /mnt/client${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}} {SHARED} && exec "$@"'
TWO_NODES = [*launcher(2), "unshare", "--mount", "sh", "-c", AS_A_NODE, "sh"]
REWRITING = [*TWO_NODES, sys.executable, "-m", "cluster.rewriting", str(SHARED / "file.h5")]
CASES = {
    "plain": careful(time__end=0.05),
    # Far hotter than its first library, which therefore grows while the other rank has it open.
    "hot": careful(
        time__end=0.05, source="4e5 * (1 + 200*t)", offline__temperatures={"min": 300, "max": 320, "count": 2}
    ),
}


@contextmanager
def mounted(version: str) -> Iterator[None]:
    source = f"127.0.0.1:{DISK if version == '3' else '/'}"
    # Names are trusted for a whole minute, as they are in a folder that has been quiet for a while.
    options = f"vers={version},nosharecache,actimeo=60"
    for client in CLIENTS:
        subprocess.run(["mount", "-t", "nfs", "-o", options, source, client], check=True)
    yield
    subprocess.run(["umount", *CLIENTS], check=True)
    remove(*DISK.iterdir())


def on_two_nodes(*words: object) -> list[str]:
    return [*TWO_NODES, *command(*words)]


def unbroken(verb: str, name: str) -> Path:
    folder = LOCAL / f"{verb}-{name}"
    if not folder.exists():
        solve(verb, LOCAL / f"{name}.toml", folder)
    return folder


def a_file_is_rewritten(variables: dict[str, str]) -> None:
    ends_with(0, REWRITING, variables)


def a_file_is_rewritten_until_the_disk_is_full(variables: dict[str, str]) -> None:
    """The disk fills after the free space was looked at, as when a quota is reached."""
    assert "space" in one_message(ends_with(1, [*REWRITING, str(DISK / "ballast")], variables))
    assert Reader(DISK / "file.h5", "test").notes == {"turn": ROUNDS - 1}
    (DISK / "ballast").unlink()


def checkpoints_replace_each_other(variables: dict[str, str]) -> None:
    words = on_two_nodes("dns", LOCAL / "plain.toml", "-o", SHARED / "dns", "--restart")
    ends_with(3, with_mishap(words, "SIGUSR1", "*.checkpoint.h5", 2), variables)
    assert "going on from step 3" in ends_with(0, words, variables)
    assert_same_results(DISK / "dns", unbroken("dns", "plain"), "dns")


def a_library_grows_and_a_run_is_replaced(variables: dict[str, str]) -> None:
    ends_with(0, on_two_nodes("run", LOCAL / "plain.toml", "-o", SHARED / "run"), variables)
    output = ends_with(0, on_two_nodes("run", LOCAL / "hot.toml", "-o", SHARED / "run", "--overwrite"), variables)
    assert len(re.findall("extending the library", output)) >= 2, output
    assert_same_results(DISK / "run", unbroken("run", "hot"), "run")


def a_full_disk_loses_nothing(variables: dict[str, str]) -> None:
    words = on_two_nodes("dns", LOCAL / "plain.toml", "-o", SHARED / "full", "--restart")
    filling = with_mishap(words, "fill", "*.checkpoint.h5.draft", 3, rank=1, event="open")
    assert "--restart" in one_message(ends_with(1, filling, variables))
    assert stored_steps(DISK / "full", unbroken("dns", "plain"), STEMS["dns"])[0] >= 2
    (DISK / "full/ballast").unlink()
    ends_with(0, words, variables)
    assert_same_results(DISK / "full", unbroken("dns", "plain"), "dns")


def main(*chosen: str) -> None:
    LOCAL.mkdir()
    for name, case in CASES.items():
        write_case(LOCAL / f"{name}.toml", case)
    # Only NFS 4.2 has fallocate. Whole jobs are slow in the guest, so each gets one or two of the settings.
    overfilled = a_file_is_rewritten_until_the_disk_is_full
    plan = {
        ("3", "ROMIO"): (overfilled, checkpoints_replace_each_other),
        ("3", "OMPIO"): (overfilled, a_library_grows_and_a_run_is_replaced),
        ("4.1", "ROMIO"): (overfilled,),
        ("4.1", "OMPIO"): (overfilled, a_full_disk_loses_nothing),
        ("4.2", "ROMIO"): (a_file_is_rewritten,),
        ("4.2", "OMPIO"): (a_file_is_rewritten, checkpoints_replace_each_other),
    }
    for (version, mpi_io), scenarios in plan.items():
        with mounted(version):
            for scenario in scenarios:
                label = f"NFS {version}, {mpi_io}: {scenario.__name__.replace('_', ' ')}"
                if not chosen or any(words in label for words in chosen):
                    scenario({"OMPI_MCA_io": "ompio" if mpi_io == "OMPIO" else "^ompio"})
                    print(f"ok  {label}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
