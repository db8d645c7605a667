"""The functions of R's SCCS package, under their own names and arguments."""

from sccs_core.compat.integrated_splines import integrateIspline
from sccs_core.compat.planning import samplesize, simulatesccsdata
from sccs_core.compat.semiparametric import semisccs
from sccs_core.compat.splines import nonparasccs, smoothagesccs, smoothexposccs
from sccs_core.compat.standard import formatdata, lrtsccs, standardsccs

__all__ = [
    "formatdata",
    "integrateIspline",
    "lrtsccs",
    "nonparasccs",
    "samplesize",
    "semisccs",
    "simulatesccsdata",
    "smoothagesccs",
    "smoothexposccs",
    "standardsccs",
]
