"""The functions of R's SCCS package, under their own names and arguments."""

from sccs_core.compat.event_dependent_exposure import eventdepenexp
from sccs_core.compat.event_dependent_observation import eventdepenobs
from sccs_core.compat.quantitative import quantsccs
from sccs_core.compat.standard import formatdata, lrtsccs, standardsccs

__all__ = [
    "eventdepenexp",
    "eventdepenobs",
    "formatdata",
    "lrtsccs",
    "quantsccs",
    "standardsccs",
]
