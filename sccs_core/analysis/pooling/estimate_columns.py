"""Which columns of a table of plain estimates hold what, and on which scale."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

_RATIO = r"(ri|rr|irr|hr|or|(rate|risk|hazard|odds|incidencerate)?ratio|relative(incidence|risk))"
_LOG = rf"((log|ln){_RATIO}|te|yi|metaes|beta|coef|coefficient|log(estimate|effect|es))"
_ERROR = r"(se|stderr|stderror|standarderror)"
_CI = r"(ci|cl|conf|ci95|95ci|95)?"
# Names are compared in lower case, by their letters and digits alone.
_NAMES = {
    "log_ri": _LOG,
    "ri": rf"{_RATIO}|expcoef",
    "se": rf"{_ERROR}{_LOG}?|{_LOG}{_ERROR}|(log|ln)se|sei|metase|sees",
    "variance": rf"(var|variance){_LOG}?|{_LOG}(var|variance)|vi|v",
    "lower": rf"{_RATIO}?{_CI}(lower|low|lb|ll|lci|lcl|l95|lo){_CI}",
    "upper": rf"{_RATIO}?{_CI}(upper|high|ub|ul|uci|ucl|u95|hi){_CI}",
}
_SITE_NAMES = (
    *("site", "sitename", "siteid", "studlab", "slab", "metastudylabel", "database", "databaseid"),
    *("databasename", "datasource", "sourcename", "source", "centre", "center", "hospital"),
    *("study", "studyid", "studyname", "studylabel", "trial", "author", "country", "region"),
    *("label", "name", "id"),
)
# Programs write a ratio or its logarithm under these, depending on an option.
_EITHER_SCALE = r"es|est|estimate|effect|effectsize|theta|b"
_MEANINGS = {
    "log_ri": "the logarithm of a ratio",
    "ri": "a ratio",
    "se": "a standard error",
    "variance": "a variance",
}
_OPPOSITES = {"log_ri": "ri", "ri": "log_ri", "se": "variance", "variance": "se"}


@dataclass(frozen=True)
class TableOptions:
    """What the user says of a table of plain estimates."""

    named: Mapping[str, str] = field(default_factory=dict)
    """By role, the column that an option names."""
    limits_level: float = 0.95


def option(role: str) -> str:
    return "--" + role.replace("_", "-")


def choose_columns(header: Sequence[str], named: Mapping[str, str], path: Path) -> dict[str, str]:
    """By role: `site`, then `log_ri` or `ri`, then `se`, `variance`, or `lower` and `upper`."""
    table = _Header(header, named, path)
    site = table.stated.get("site") or next(
        (name for key in _SITE_NAMES for name in table.free if _plain(name) == key), None
    )
    if not site:
        raise table.lacks("the sites' names", "--site")
    estimate = table.estimate()
    spread = table.spread(estimate)
    # Limits that stand beside both scales are those of the ratio.
    if "lower" in spread and not table.stated.keys() & {"log_ri", "ri"} and table.known("ri"):
        estimate = "ri"
    return {"site": site} | {role: table.column(role) for role in (estimate, *spread)}


class _Header:
    def __init__(self, names: Sequence[str], named: Mapping[str, str], path: Path) -> None:
        self.names, self.path = names, path
        self.stated = {role: self._find(role, name) for role, name in named.items()}
        if len(set(self.stated.values())) < len(self.stated):
            raise SccsError("Two options name the same column. Give each its own.")
        self.free = [name for name in names if name not in self.stated.values()]

    def _find(self, role: str, written: str) -> str:
        alike = [name for name in self.names if name.casefold() == written.strip().casefold()]
        if written not in alike and len(alike) != 1:
            raise SccsError(
                f"{self.path}: {option(role)} names {written!r}, which is not a column. "
                f"{suggestion(written, self.names)}"
            )
        name = written if written in alike else alike[0]
        if (other := _OPPOSITES.get(role)) and re.fullmatch(_NAMES[other], _plain(name)):
            raise SccsError(
                f"{self.path}: {option(role)} takes {_MEANINGS[role]}, and {name!r} is the usual "
                f"name of {_MEANINGS[other]}. Use {option(other)}, or rename the column."
            )
        return name

    def known(self, role: str) -> list[str]:
        names = [name for name in self.free if re.fullmatch(_NAMES[role], _plain(name))]
        return [name for name in names if _plain(name) == _plain(role)] or names

    def column(self, role: str) -> str:
        names = [self.stated[role]] if role in self.stated else self.known(role)
        if len(names) > 1:
            raise SccsError(
                f"{self.path}: {listed(map(repr, names))} could each be the {role}. Choose one "
                f"with {option(role)}."
            )
        return names[0]

    def estimate(self) -> str:
        for has in (self.stated.get, self.known):
            for role in filter(has, ("log_ri", "ri")):
                return role
        for name in self.free:
            if re.fullmatch(_EITHER_SCALE, _plain(name)):
                raise SccsError(
                    f"{self.path}: {name!r} could hold a ratio or its logarithm. Say which, by "
                    "naming it with --ri or with --log-ri."
                )
        raise self.lacks("the estimates", "--log-ri, or with --ri if they are ratios")

    def spread(self, estimate: str) -> tuple[str, ...]:
        for role in ("se", "variance"):
            if role in self.stated:
                return (role,)
        limits = ("lower", "upper")
        has_limits = all(role in self.stated or self.known(role) for role in limits)
        in_doubt = []
        for role in () if self.stated.keys() & set(limits) else ("se", "variance"):
            if not self.known(role):
                continue
            # Stata prints the standard error of the ratio itself beside a ratio.
            name = self.column(role)
            if estimate == "log_ri" or re.search("log|ln", _plain(name)):
                return (role,)
            in_doubt.append((name, role))
        if has_limits:
            return limits
        for name, role in in_doubt:
            raise SccsError(
                f"{self.path}: {name!r} stands beside a ratio, and could be that of the ratio or "
                f"of its logarithm. If it is that of the logarithm, name it with {option(role)}. "
                "If not, give the confidence limits, with --lower and --upper."
            )
        raise self.lacks("the standard errors", "--se, --variance, or --lower and --upper")

    def lacks(self, what: str, options: str) -> SccsError:
        return SccsError(
            f"{self.path}: no column is known to hold {what}. The usual columns are site, log_ri "
            f"and se, and it has {listed(map(repr, self.names))}. Name it with {options}."
        )


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
