"""A table with one estimate for each site, read as normal likelihoods."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from sccs_core.analysis.pooling.estimate_columns import TableOptions, choose_columns
from sccs_core.analysis.pooling.profiles import EffectName, EffectProfile, Site
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.fit import normal_quantile
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.parsing.numbers import parse_numbers
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Table
from sccs_core.sources.values import blanked
from sccs_core.study.sources import Source
from sccs_core.text import listed

COLUMNS = ("site", "log_ri", "se")
# Even the exact limits of a single event leave the estimate within this share of their middle.
_MAX_OFF_CENTRE = 0.2
# Numbers beyond these come from a fit that diverged, or from a slip in the decimal mark.
_MAX_LOG_RI, _MIN_SE, _MAX_SE = 20, 1e-6, 100
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|overall|all( sites)?|combined|pooled( estimate)?"
    r"|summary|(fixed|random)[ -]effects?)\W*",
    re.IGNORECASE,
)


class _RowError(Exception):
    """The cause and the cure of a faulty row."""


def read_site_estimates(path: Path, options: TableOptions) -> tuple[list[Site], dict[str, str]]:
    """The sites, and the column that was read for each role."""
    table, columns = _read(path, options)
    cells = {
        role: table.columns[name] if role == "site" else blanked(table.columns[name], True)
        for role, name in columns.items()
    }
    sites, faults = [], []
    for place, line in enumerate(table.row_numbers):
        row = {role: column.values[column.codes[place]] for role, column in cells.items()}
        source, name = f"{path}, row {line}", " ".join(row.pop("site").split())
        try:
            _check_site(name, table.ragged[place])
            sites.append(Site(name, (_effect(row, columns, options.limits_level),), source))
        except _RowError as fault:
            faults.append(f"{source}: {fault}")
    if faults or not sites:
        raise SccsError("\n".join(faults) or f"{path}: there are no rows. Add one for each site.")
    if table.guessed_encoding:
        warnings.warn(
            f"{path} is not in Unicode, and was read as {table.guessed_encoding}. If the sites' "
            "names look wrong, save it as UTF-8.",
            SccsWarning,
            stacklevel=2,
        )
    return sites, columns


def _read(path: Path, options: TableOptions) -> tuple[Table, dict[str, str]]:
    source = Source.model_construct(file=path)
    if not options.named:
        # With names to look for, the reader finds a header below a title, or on a later sheet.
        with suppress(SccsError):
            return read_table(source, COLUMNS), {role: role for role in COLUMNS}
    table = read_table(source, ())
    return table, choose_columns(list(table.columns), options.named, path)


def _check_site(name: str, ragged: bool) -> None:
    if ragged:
        raise _RowError(
            "its fields do not match the header's. Put values that hold the separator in quotes."
        )
    if not name:
        raise _RowError("the site has no name. Give it one, or remove the row.")
    if _SUMMARY.fullmatch(name):
        raise _RowError(
            f"{name!r} looks like a summary of the sites, which would count them twice. "
            "Remove the row, or rename the site."
        )


def _effect(row: Mapping[str, str], columns: Mapping[str, str], level: float) -> EffectProfile:
    if not any(row.values()):
        return EffectProfile(EffectName(), "no_estimate", "The site gave no estimate.", None)
    names, is_pair = listed(columns[role] for role in row), len(row) == 2
    blank = f"leave {'both' if is_pair else 'all of'} {names} blank for a site with no estimate."
    if not all(row.values()):
        if is_pair:
            raise _RowError(f"only one of {names} is given. Give the other, or {blank}")
        raise _RowError(f"only some of {names} are given. Give the rest, or {blank}")
    quoted = {role: f"{columns[role]} {text!r}" for role, text in row.items()}
    to_log = _log if "ri" in row else float
    log_ri = to_log(_number(row.get("ri") or row["log_ri"]))
    if not abs(log_ri) <= _MAX_LOG_RI:
        if "ri" in row:
            raise _RowError(f"{quoted['ri']} is not a finite ratio above 0. Correct it, or {blank}")
        raise _RowError(
            f"{quoted['log_ri']} is not a number from -{_MAX_LOG_RI} to {_MAX_LOG_RI}. "
            f"Give the natural logarithm of the ratio, or {blank}"
        )
    if "lower" in row:
        lower, upper = (to_log(_number(row[end])) for end in ("lower", "upper"))
        se, cause = (
            (upper - lower) / 2 / normal_quantile(level),
            "the limits give no standard error",
        )
        if not abs((lower + upper) / 2 - log_ri) < _MAX_OFF_CENTRE * (upper - lower):
            raise _RowError(
                f"{listed(quoted.values())} are not an estimate between its limits, about midway "
                "on the log scale. Give three ratios with --ri, or three logarithms with --log-ri, "
                f"or {blank}"
            )
    elif "se" in row:
        se, cause = _number(row["se"]), f"{quoted['se']} is not a number"
    else:
        se = math.sqrt(max(_number(row["variance"]), 0))
        cause = f"the root of {quoted['variance']} is not a number"
    if not _MIN_SE <= se <= _MAX_SE:
        raise _RowError(
            f"{cause} from {_MIN_SE:f} to {_MAX_SE}. Give the standard error of log_ri, or {blank}"
        )
    return EffectProfile(EffectName(), OK, "", ProfileCurve.normal(log_ri, se))


def _log(ratio: float) -> float:
    return math.log(ratio) if ratio > 0 else math.nan


def _number(text: str) -> float:
    """Hardly any such number reaches a thousand, so either mark is a decimal mark."""
    return parse_numbers([text], "comma" if "," in text else "point")[0]
