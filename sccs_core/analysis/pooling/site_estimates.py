"""A table of plain estimates, one for each site, as normal likelihoods."""

import re
import warnings
from pathlib import Path

from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.parsing.numbers import parse_numbers
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.values import blanked
from sccs_core.study.sources import Source

COLUMNS = ("site", "log_ri", "se")
# Numbers beyond these come from a fit that diverged, or from a slip in the decimal mark.
_MAX_LOG_RI, _MIN_SE, _MAX_SE = 20, 1e-6, 100
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|overall|all( sites)?|combined|pooled( estimate)?"
    r"|summary|(fixed|random)[ -]effects?)\W*",
    re.IGNORECASE,
)
_NO_ESTIMATE = EffectProfile(EffectName(), "no_estimate", "The site gave no estimate.", None)


def read_site_estimates(path: Path) -> list[Site]:
    table = read_table(Source.model_construct(file=path), COLUMNS)
    columns = [table.columns["site"], *(blanked(table.columns[key], True) for key in COLUMNS[1:])]
    texts = ([column.values[code] for code in column.codes] for column in columns)
    cells = zip(*texts, strict=True)
    sites, faults = [], []
    for line, ragged, (text, log_ri, se) in zip(
        table.row_numbers, table.ragged, cells, strict=True
    ):
        source, name = f"{path}, row {line}", " ".join(text.split())
        if fault := _fault(name, log_ri, se, ragged):
            faults.append(f"{source}: {fault}")
        elif log_ri:
            curve = ProfileCurve.normal(_number(log_ri), _number(se))
            sites.append(Site(name, (EffectProfile(EffectName(), OK, "", curve),), source))
        else:
            sites.append(Site(name, (_NO_ESTIMATE,), source))
    if faults or not sites:
        raise SccsError("\n".join(faults) or f"{path}: there are no rows. Add one for each site.")
    if table.guessed_encoding:
        warnings.warn(
            f"{path} is not in Unicode, and was read as {table.guessed_encoding}. If the sites' "
            "names look wrong, save it as UTF-8.",
            SccsWarning,
            stacklevel=2,
        )
    return sites


def _fault(name: str, log_ri: str, se: str, ragged: bool) -> str:
    blank = "leave both log_ri and se blank for a site with no estimate."
    if ragged:
        return "its fields do not match the header's. Put values that hold the separator in quotes."
    if not name:
        return "the site has no name. Give it one, or remove the row."
    if _SUMMARY.fullmatch(name):
        return (
            f"{name!r} looks like a summary of the sites, which would count them twice. "
            "Remove the row, or rename the site."
        )
    if bool(log_ri) != bool(se):
        return f"only one of log_ri and se is given. Give the other, or {blank}"
    if log_ri and not abs(_number(log_ri)) <= _MAX_LOG_RI:
        return (
            f"log_ri {log_ri!r} is not a number from -{_MAX_LOG_RI} to {_MAX_LOG_RI}. "
            f"Give the natural logarithm of the ratio, or {blank}"
        )
    if se and not _MIN_SE <= _number(se) <= _MAX_SE:
        return (
            f"se {se!r} is not a number from {_MIN_SE:f} to {_MAX_SE}. "
            f"Give the standard error of log_ri, or {blank}"
        )
    return ""


def _number(text: str) -> float:
    """No such number reaches a thousand, so either mark is a decimal mark."""
    return parse_numbers([text], "comma" if "," in text else "point")[0]
