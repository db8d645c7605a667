"""The functions of R's SCCS package, under their own names and arguments."""

from sccs_core.compat.planning import samplesize, simulatesccsdata
from sccs_core.compat.standard import formatdata, lrtsccs, standardsccs

__all__ = ["formatdata", "lrtsccs", "samplesize", "simulatesccsdata", "standardsccs"]
