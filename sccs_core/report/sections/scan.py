"""The temporal scan's results and cautions, and what the protocol says of them."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sccs_core.estimation.status import OK
from sccs_core.report.figures.scan import scan_plot
from sccs_core.report.markdown import blocks, bullets, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.scan import Scan
from sccs_core.study.windows import Window
from sccs_core.text import batches, listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.scan import cluster_p, days_in_words, is_signal, scan_finding
from sccs_core.wording.words import Row, status_words

_MAX_PANELS = 12


def scan(stored: StoredStudy) -> str:
    study, rows = stored.study, stored.results["scan"].to_dict("records")
    if not study.scan:
        return ""
    if not rows:
        return "The plan has a temporal scan, but these results lack it. Run the study again."
    days = days_in_words(*study.scan.days, study)
    opening = literal(
        f"The scan looked for a cluster of events on {days} after "
        f"{stored.label('exposure', rows[0]['exposure'])}, whatever the risk windows."
    )
    if not any(row["status"] == OK for row in rows):
        findings = dict.fromkeys(scan_finding(row, study) for row in rows)
        if len(findings) == 1:
            return sentences(opening, literal(*findings))
    figures = list(_figures(stored, rows))
    return blocks(
        sentences(
            opening,
            _by_type(stored, rows) if study.typed else _of_one_type(rows[0], study),
            "@fig-scan shows when the events fell." if figures else "",
        ),
        _table(stored, rows) if study.typed else "",
        *figures,
        bullets(map(literal, _cautions(stored, study.scan, rows))),
    )


def _of_one_type(row: Row, study: Study) -> str:
    ratio = ""
    if is_signal(row, study) and pd.notna(row["ratio"]):
        ratio = f"The rate within it was about {row['ratio']:,.1f} times that of the other days."
        ratio = "" if row["events"] == row["scanned_events"] else study.unit.words(ratio)
    return literal(sentences(scan_finding(row, study), ratio))


def _by_type(stored: StoredStudy, rows: Sequence[Row]) -> str:
    study = stored.study
    signals = [
        f"{stored.label('event_type', row['event_type'])} "
        f"({days_in_words(row['first_day'], row['last_day'], study)}, {cluster_p(row)})"
        for row in rows
        if is_signal(row, study)
    ]
    shown = "" if all(row["status"] in (OK, "no_cases") for row in rows) else " that can be shown"
    finding = f"Every cluster{shown} could be chance."
    if signals:
        finding = f"Events clustered more than chance explains for {listed(signals)}."
    return f"{literal(finding)} @tbl-scan gives the strongest cluster of each type."


def _table(stored: StoredStudy, rows: Sequence[Row]) -> str:
    study = stored.study

    def cluster(row: Row) -> str:
        if pd.isna(row["first_day"]):
            return status_words(row["status"]) or "none"
        return days_in_words(row["first_day"], row["last_day"], study)

    def p_value(row: Row) -> str:
        if pd.isna(row["p"]):
            return numbers.NOTHING
        return cluster_p(row).removeprefix("p").removeprefix(" =").replace(" ", "")

    reasons = dict.fromkeys(row["reason"] for row in rows if row["status"] != "no_cases")
    caption = sentences(
        "The strongest cluster of each event type. The ratio is the rate within it over that of "
        f"the other {study.unit}.",
        "To protect small counts, some results are hidden or have a p value that is rounded up."
        if any(reasons)
        else "",
    )
    return table(
        "scan",
        caption,
        {
            "Event type": [capitalised(stored.label("event_type", r["event_type"])) for r in rows],
            "Cluster": [capitalised(cluster(row)) for row in rows],
        },
        {
            "Events scanned": [numbers.whole(row["scanned_events"]) for row in rows],
            "In the cluster": [numbers.whole(row["events"]) for row in rows],
            "Expected": [numbers.fixed(row["expected"], 1) for row in rows],
            "Ratio": [numbers.ratio(row["ratio"]) for row in rows],
            "p": list(map(p_value, rows)),
        },
    )


def _figures(stored: StoredStudy, rows: Sequence[Row]) -> Iterator[str]:
    study, days, panels = stored.study, stored.results["scan_days"], []
    for row in rows:
        bins = days[days["event_type"] == row["event_type"]]
        if len(bins):
            title = stored.label("event_type", row["event_type"]) if study.typed else ""
            cluster = {"cluster_first": row["first_day"], "cluster_last": row["last_day"]}
            panels.append((title, bins.assign(**cluster)))
    for page, batch in enumerate(batches(panels, _MAX_PANELS), start=1):
        caption = sentences(
            f"The events that were scanned{', continued' if page > 1 else ''}.",
            "The line is what is expected without a cluster, given the time that each case was "
            "observed before their next exposure.",
        )
        yield stored.figure(
            scan_plot(batch, study.unit),
            "scan" if page == 1 else f"scan-{page}",
            caption,
            "A histogram of the events after exposure, with the strongest cluster marked",
        )


def _cautions(stored: StoredStudy, scan: Scan, rows: Sequence[Row]) -> Iterator[str]:
    study, words = stored.study, stored.study.unit.words
    if any(is_signal(row, study) for row in rows):
        yield sentences(
            "A cluster's window was chosen for its excess, so its ratio is too high, and has no "
            "interval. It can be the risk window of a later study, but not of one on these data.",
            _uses_of_clusters(stored, [row for row in rows if is_signal(row, study)]),
        )
    else:
        yield "A scan has less power than a test of the right window, so it rules out no effect."
    if sum(row["status"] != "no_cases" for row in rows) > 1:
        yield "The p values allow for the number of windows, but not for that of the event types."
    yield sentences(
        "The scan allowed for the background rates, and for nothing else that changes with time."
        if study.backgrounds
        else "The scan assumed a level rate, so a steep effect of age or season can look like a "
        "cluster.",
        "Good health just after exposure can make a later cluster.",
        words("Visits on day 0 can make an early one.") if scan.days[0] == 0 else "",
    )
    yield sentences(*_assumptions(stored))
    if outside := _outside_intervals(study, scan):
        yield (
            f"The scan also used {outside}, outside the study's risk and control intervals. If "
            "cases were not sought there as thoroughly, it can find a false cluster."
        )


def _assumptions(stored: StoredStudy) -> Iterator[str]:
    study = stored.study
    yield (
        "It assumed that an event does not delay or cancel an exposure that was due within the "
        "scanned range."
    )
    if study.data.columns.ended_early and study.population.follow_up == "actual":
        yield "Where observation ended early, it assumed that no event was the cause."
    scans, totals = stored.results["scan"].query("status == @OK"), stored.table("cases")
    repeats = [scans["scanned_events"] - scans["cases"] - scans["other_cases"]]
    repeats.append(totals["events"] - totals["cases"])
    # Where small counts are protected, the counts of cases are hidden.
    may_repeat = (pd.concat(repeats).fillna(1) > 0).any()
    if study.events == "all" and not study.episode_gap and may_repeat:
        yield "Repeated events of one person counted as independent, which can make p too small."


def _uses_of_clusters(stored: StoredStudy, signals: Sequence[Row]) -> str:
    """Name the further analyses whose risk window is a cluster, where the primary one's is not."""

    def uses(study: Study, row: Row) -> bool:
        exposure = study.exposures.get(row["exposure"])
        windows = exposure.windows_of(row["event_type"]).values() if exposure else ()
        days = row["first_day"], row["last_day"]
        return any(window.kind == "risk" and window.written_days == days for window in windows)

    names = [
        quoted(stored.label("analysis", name))
        for name in stored.planned
        if any(uses(stored.plan[name], row) and not uses(stored.study, row) for row in signals)
    ]
    if any(uses(stored.plan[PRIMARY], row) for row in signals):
        names.insert(0, "the primary analysis")
    if not names:
        return ""
    return (
        f"Here it matches a risk window of {listed(names)}. Unless that window was planned before "
        "the data were seen, it was chosen from the data, and its interval and p value do not hold."
    )


def _outside_intervals(study: Study, scan: Scan) -> str:
    """The scanned days that a risk-interval study does not observe after every dose."""
    if not (interval := study.population.risk_interval):
        return ""
    if interval.exposure != scan.exposure_in(study):
        return study.unit.words("days")
    windows: list[Window] = study.exposures[interval.exposure].all_windows
    windows += interval.control if interval.control_of == "each" else ()
    spans = [(w.first.day_in_long_episode, w.last.day_in_long_episode) for w in windows]
    days = range(scan.days[0], scan.days[1] + 1)
    outside = {day for day in days if not any(first <= day <= last for first, last in spans)}
    firsts = sorted(day for day in outside if day - 1 not in outside)
    lasts = sorted(day for day in outside if day + 1 not in outside)
    runs = listed([days_in_words(*run, study) for run in zip(firsts, lasts, strict=True)])
    return f"{runs} of every dose" if runs and interval.control_of != "each" else runs


def planned_scan(planned: StoredStudy) -> str:
    study = planned.study
    if not study.scan:
        return ""
    return sentences(
        "The report will give the strongest cluster of the scan that the methods describe"
        f"{', for each event type' * study.typed}, with its observed and expected events and its p "
        f"value. A p value of at most {1 - study.inference.level:.6g} will count as more than "
        "chance. A cluster may suggest a risk window for a later study, and will not replace the "
        "windows of this one.",
        "The scan will be withheld for as long as the estimates are." if study.blind else "",
    )
