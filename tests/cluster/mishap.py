"""The real command line, with a mishap at a set point of its work, however busy the machine is.

    python mishap.py WHAT RANK EVENT PATTERN COUNT COMMAND...

Just before its COUNT-th EVENT (`open` or `os.rename`) on a path that matches PATTERN, rank RANK gets WHAT:
a signal by name, `exception`, a `limit` on the size of files, or a `fill` of that path's small disk.
"""

import contextlib
import fnmatch
import os
import resource
import signal
import sys
from pathlib import Path


def main():
    what, rank, event, pattern, count, *words = sys.argv[1:]
    remaining = int(count)

    def watch(seen, arguments):
        nonlocal remaining
        if seen != event or not fnmatch.fnmatch(str(arguments[seen == "os.rename"]), pattern):
            return
        remaining -= 1
        if remaining:
            return
        if what == "exception":
            raise AssertionError("a planted fault")
        if what == "limit":
            resource.setrlimit(resource.RLIMIT_FSIZE, (16384, 16384))
        elif what == "fill":
            with contextlib.suppress(OSError):
                Path(arguments[0]).with_name("ballast").write_bytes(bytes(32 << 20))
        else:
            os.kill(os.getpid(), signal.Signals[what])

    if os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK", "0")) == rank:
        sys.addaudithook(watch)
    from hpchoms.cli import main as command_line

    return command_line(words)


if __name__ == "__main__":
    sys.exit(main())
