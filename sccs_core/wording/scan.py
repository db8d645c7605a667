"""The temporal scan's methods and findings as plain text, for the report and the terminal."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.study.sections.scan import runs_past_deaths
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import named
from sccs_core.wording.words import Row


def days_in_words(first: int, last: int, study: Study) -> str:
    return study.unit.words(f"day {first}" if first == last else f"days {first} to {last}")


def scan_methods(study: Study) -> Iterator[str]:
    if not (scan := study.scan):
        return
    unit, lengths = study.unit, scan.lengths
    exposure = named(study, "exposure", scan.exposure_in(study))
    if study.pairs and scan.exposure in {None, *(pair.exposure for pair in pairs_of(study))}:
        exposure = "the product of each pair with a report of its own"
    is_first = study.exposures[scan.exposure_in(study)].episodes == "first"
    yield (
        f"The events on {days_in_words(*scan.days, study)} after {'first ' * is_first}exposure to "
        f"{exposure} were scanned for a cluster{', for each event type alone' * study.typed}."
    )
    limits = [f"of {lengths[0]} to {unit.length(lengths[-1])}"]
    limits += [f"starting on {days_in_words(*scan.starts, study)}"] if scan.starts else []
    limits += [f"ending on {days_in_words(*scan.ends, study)}"] if scan.ends else []
    if scan.min_share:
        limits.append(f"covering at least {numbers.percent(scan.min_share)} of the time to its end")
    yield (
        f"Every window {listed(limits)}, with at least {counted(scan.min_events, 'event')}, was "
        "scored by its log likelihood ratio."
    )
    others = [named(study, "exposure", name) for name in scan.other_doses_in(study)]
    following = "exposure" + (f" to it or to {listed(others, 'or')}" if others else "")
    chance = "in proportion to the background rate" if study.backgrounds else "with equal chance"
    yield (
        f"For the p value, which allows for every window, each event was redrawn "
        f"{scan.replicates:,} times, {chance}, among its case's observed {unit} in that range and "
        f"before the next {'exposure' if study.pairs else following} (seed {study.seed})."
    )
    if runs_past_deaths(study):
        days = unit.length(study.sensitivity.deaths_within)
        yield (
            f"For the scan, observation ran on to its planned end past a death within {days} of "
            f"the first event, and stopped {days} before any other death."
        )


def cluster_p(row: Row) -> str:
    """A p-value that has lost its counts was rounded up."""
    if pd.isna(row["llr"]):
        return f"p \u2264 {max(row['p'], 0.001):g}"
    return numbers.p_statement(row["p"])


def is_signal(row: Row, study: Study) -> bool:
    """A Monte Carlo test keeps its level exactly if a p-value at the level counts."""
    return bool(row["status"] == "ok" and row["p"] <= 1 - study.inference.level + 1e-12)


def scan_finding(row: Row, study: Study) -> str:
    """What the scan of one event type found, from its released row."""
    if row["status"] != "ok":
        return str(row["reason"]).replace("It is", "The result is", 1)
    if pd.isna(row["first_day"]):
        return "No window had enough events beyond those expected to be a cluster (p = 1)."
    days, counts = days_in_words(row["first_day"], row["last_day"], study), ""
    if not pd.isna(row["events"]):
        counts = (
            f", with {row['events']:,} of the {counted(row['scanned_events'], 'event')} where "
            f"{row['expected']:,.1f} were expected"
        )
    verdict = "is more than chance explains" if is_signal(row, study) else "could be chance"
    finding = f"The strongest cluster was on {days}{counts}. It {verdict} ({cluster_p(row)})."
    return f"{finding} {row['reason']}".strip()
