"""The Python API. Import it from `sccs_core`."""

from sccs_core.api.model import SCCS
from sccs_core.api.result import SCCSResult, lr_test

__all__ = ["SCCS", "SCCSResult", "lr_test"]
