"""High-order multi-scale heat conduction and radiation in composites, on MPI and PETSc.

The names in `__all__` are the public API. They load on first use, so importing this starts nothing.
"""

from typing import TYPE_CHECKING, Any

from hpchoms.errors import HpchomsError, InputError, Stopped
from hpchoms.parallel.guest import public as _public
from hpchoms.parallel.start import set_defaults as _set_defaults
from hpchoms.version import __version__

if TYPE_CHECKING:
    from hpchoms.case import Case, load_case, parse_case
    from hpchoms.report.page import write_report
    from hpchoms.studies.export import export
    from hpchoms.studies.sweep import sweep
    from hpchoms.workflows.check import check
    from hpchoms.workflows.compare import compare
    from hpchoms.workflows.dns import run_dns
    from hpchoms.workflows.examples import list_examples, write_example
    from hpchoms.workflows.offline import run_offline
    from hpchoms.workflows.result import Result, open_result
    from hpchoms.workflows.run import run
    from hpchoms.workflows.zoom import zoom

__all__ = [
    "Case",
    "HpchomsError",
    "InputError",
    "Result",
    "Stopped",
    "__version__",
    "check",
    "compare",
    "export",
    "list_examples",
    "load_case",
    "open_result",
    "parse_case",
    "run",
    "run_dns",
    "run_offline",
    "sweep",
    "write_example",
    "write_report",
    "zoom",
]

_HOMES = {
    "Case": "case",
    "Result": "workflows.result",
    "check": "workflows.check",
    "compare": "workflows.compare",
    "export": "studies.export",
    "list_examples": "workflows.examples",
    "load_case": "case",
    "open_result": "workflows.result",
    "parse_case": "case",
    "run": "workflows.run",
    "run_dns": "workflows.dns",
    "run_offline": "workflows.offline",
    "sweep": "studies.sweep",
    "write_example": "workflows.examples",
    "write_report": "report.page",
    "zoom": "workflows.zoom",
}

_set_defaults()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpchoms' has no attribute {name!r}")
    return _public(f"hpchoms.{_HOMES[name]}", name)
