"""`sccs pool`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sccs_core.analysis.pooling.estimate_columns import TableOptions, option
from sccs_core.analysis.pooling.plain_estimates import COLUMNS, read_site_estimates
from sccs_core.analysis.pooling.profiles import Site
from sccs_core.analysis.pooling.site_files import (
    is_profile_file,
    read_profiles,
)
from sccs_core.analysis.pooling.table import SITE, pool_sites
from sccs_core.cli.console import columns, say, working_on
from sccs_core.errors import SccsError
from sccs_core.report.figures.style import save_figure
from sccs_core.report.pooled import by_effect, heterogeneity, note, pooled_forest, row_name
from sccs_core.results.storage import write_csv
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import status_words

_SE_OF_FIVE_EVENTS = 5**-0.5
_ROLES = {
    "site": "the site",
    "log_ri": "the log ratio",
    "ri": "the ratio",
    "se": "the standard error of the log ratio",
    "variance": "the variance of the log ratio",
    "lower": "the lower limit",
    "upper": "the upper limit",
}


def pool_files(
    files: Sequence[Path], folder: Path, level: float, tau_scale: float, options: TableOptions
) -> None:
    sites = _read(files, options)
    table_file, figure_file = folder / "pooled.csv", folder / "forest.svg"
    if table_file.exists() and any(map(table_file.samefile, files)):
        raise SccsError(f"The result would replace {table_file}. Choose another --output.")
    with working_on("Pooling"):
        table = pool_sites(sites, level, tau_scale)
        save_figure(pooled_forest(table), figure_file)
    write_csv(table, table_file)
    _show(table, level)
    if table["tau"].notna().any():
        say(
            "The fixed effect's interval has its level only if all sites share one true ratio.\n"
            f"Random effects are Bayesian, with a half-normal prior of scale {tau_scale:g} on tau. "
            "With few sites, their\nintervals have their level only if the true tau is within that "
            "scale."
        )
    if (table["tau"] > tau_scale).any():
        say(
            "Where tau exceeds that scale, the sites differ more than the prior expects, and the "
            "random-effects interval may be too short. Compare it with a larger --tau-scale."
        )
    errors = table["se"][(table["estimate"] == SITE) & (table["sites"] == 1)]
    if table["q"].notna().any() and not (errors < _SE_OF_FIVE_EVENTS).all():
        say(
            "Where sites have few exposed events, the test of heterogeneity is too ready to find "
            "it. In simulations\nof such sites that did not differ, p was below 0.05 about 8% of "
            "the time."
        )
    say(f"Wrote {table_file} and {figure_file}.")


def _read(files: Sequence[Path], options: TableOptions) -> list[Site]:
    for path in files:
        if not path.is_file():
            raise SccsError(f"{path}: there is no such file. Check the path.")
    tables = [
        path for path in files if path.suffix.lower() != ".json" and not is_profile_file(path)
    ]
    if not tables:
        for role in options.named:
            raise SccsError(f"{option(role)} names a column, and profiles have none. Remove it.")
        return list(map(read_profiles, files))
    if len(tables) < len(files):
        raise SccsError(
            f"{tables[0]} is not a file of profiles, and plain estimates do not say which effect "
            "they are of. Give profiles alone, or put every site's log_ri and se in a CSV."
        )
    sites = []
    for path in files:
        of_file, used = read_site_estimates(path, options)
        sites += of_file
        if used != {role: role for role in COLUMNS}:
            meanings = listed(f"{name!r} as {_ROLES[role]}" for role, name in used.items())
            limits = numbers.percent(options.limits_level)
            note = f" The limits were taken to be {limits} ones." if "lower" in used else ""
            say(f"{path}: read {meanings}.{note}\n")
    return sites


def _show(table: pd.DataFrame, level: float) -> None:
    interval = numbers.interval_name(level)
    for heading, rows in by_effect(table):
        texts = {"Site": map(row_name, rows)}
        figures = {
            "RI": [numbers.ratio(row["ri"]) for row in rows],
            interval: [numbers.limits(row["lower"], row["upper"]) for row in rows],
            "p": [numbers.p_value(row["p"]) for row in rows],
            "Note": list(map(note, rows)),
        }
        if heading:
            say(f"{heading}\n")
        say(f"{columns(texts, figures)}\n")
        if spread := heterogeneity(rows[-1]):
            say(f"  {spread}\n")
    for status, reason in dict.fromkeys(zip(table["status"], table["reason"], strict=True)):
        if reason:
            say(f"{status_words(status).capitalize()}: {reason}")
