"""From the command line to an exit status."""

import argparse
import contextlib
import io
import os
import signal
import sys
import time
from collections.abc import Sequence

from hpchoms.cli.arguments import UsageError, build_parser
from hpchoms.errors import HpchomsError, naming_flags
from hpchoms.parallel.launcher import is_first_rank, launched_rank, turn_to_speak
from hpchoms.parallel.start import library_defaults, start_mpi, start_petsc

_LAUNCHER_PATIENCE = 3.0  # seconds


@naming_flags()
def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words else len(words)
    os.environ.update(library_defaults())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with contextlib.redirect_stdout(sys.stdout if is_first_rank() else io.StringIO()):
            arguments = build_parser().parse_args(words[:split] or ["--help"])
        if arguments.command == "examples":
            return _examples(arguments) if is_first_rank() else 0
        if arguments.command == "doctor":
            from hpchoms.cli.doctor import doctor

            return doctor()
        return _on_mpi(arguments, words[split + 1 :])
    except (UsageError, HpchomsError, OSError) as error:
        if not is_first_rank() and isinstance(error, UsageError):
            return 0  # failing too could make the launcher end rank 0 before it has spoken
        print(f"hpchoms: error: {error}", file=sys.stderr)
        return getattr(error, "status", 2)
    except KeyboardInterrupt:
        print("hpchoms: error: interrupted.", file=sys.stderr)
        return 1


def _examples(arguments: argparse.Namespace) -> int:
    from hpchoms.workflows.examples import list_examples, write_example

    if arguments.name:
        path = write_example(arguments.name, arguments.output)
        print(f"Wrote {path}. Try: mpiexec -n 2 hpchoms run {path} -o results/{path.stem}")
    else:
        print("\n".join(f"{name:<17}{title}" for name, title in list_examples().items()))
    return 0


def _on_mpi(arguments: argparse.Namespace, petsc_options: list[str]) -> int:
    from hpchoms.parallel.signals import catching, leaving_serial_steps

    # A queue's warning that comes as the process exits must not turn finished work into a failure.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    # A signal during the imports is kept for the first safe point.
    stores_progress = arguments.command not in ("check", "report", "export")
    with catching(pass_on_interrupt=False) if stores_progress else contextlib.nullcontext():
        try:
            start_mpi()
        except ImportError as error:
            if rank := launched_rank():  # the launcher ends the job when the first rank leaves
                time.sleep(_LAUNCHER_PATIENCE + turn_to_speak(rank))
            raise HpchomsError(f"{error}. Run `hpchoms doctor` to see what is missing.") from None
        from hpchoms.parallel import failure

        # From here on, a rank that just left would wait for the others in MPI_Finalize.
        failure.install()
        try:
            start_petsc(petsc_options)
            from hpchoms.cli.commands import perform

            with leaving_serial_steps():
                perform(arguments)
        except BaseException as error:
            failure.end_job(error)
    return 0
