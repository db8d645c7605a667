"""Self-controlled case series studies. R's function names are in `sccs_core.compat`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sccs_core.errors import SccsError, SccsWarning

if TYPE_CHECKING:
    from sccs_core.api import SCCS, SCCSResult, lr_test

__all__ = ["SCCS", "SCCSResult", "SccsError", "SccsWarning", "lr_test"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line and the Snakefile start without pandas.
    if name in __all__:
        return getattr(import_module("sccs_core.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
