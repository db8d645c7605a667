"""The functions of R's SCCS package, under their own names and arguments."""

from sccs_core.compat.event_dependent import eventdepenexp, eventdepenobs
from sccs_core.compat.planning import samplesize, simulatesccsdata
from sccs_core.compat.splines import integrateIspline, nonparasccs, smoothagesccs, smoothexposccs
from sccs_core.compat.standard import formatdata, lrtsccs, quantsccs, semisccs, standardsccs

__all__ = [
    "eventdepenexp",
    "eventdepenobs",
    "formatdata",
    "integrateIspline",
    "lrtsccs",
    "nonparasccs",
    "quantsccs",
    "samplesize",
    "semisccs",
    "simulatesccsdata",
    "smoothagesccs",
    "smoothexposccs",
    "standardsccs",
]
