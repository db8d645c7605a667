"""Self-controlled case series studies. R's function names are in `sccs_core.compat`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sccs_core.errors import SccsError, SccsWarning

if TYPE_CHECKING:
    from sccs_core.api import SCCS, SCCSResult, lr_test
    from sccs_core.report.public import Report

__all__ = ["SCCS", "Report", "SCCSResult", "SccsError", "SccsWarning", "lr_test"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line and the Snakefile start without pandas.
    if name in __all__:
        module = "sccs_core.report.public" if name == "Report" else "sccs_core.api"
        return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
