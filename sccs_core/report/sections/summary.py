"""Page one: the question, the answer in plain words, the concerns and the forest plot."""

import math

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import DESCRIBED
from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import FINDING_KINDS, row_names
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.markdown import blocks, bullets, callout, literal, sentences
from sccs_core.report.sections.concerns import concerns, idle_groups
from sccs_core.report.sections.release import blinding, rounded_estimates
from sccs_core.report.sections.sensitivity import survival
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import TIME_WORDS, Row, quantity_rise, type_if_several, window_days

# Page one has room for this many findings in words, and this many lines of the forest plot.
_MAX_FINDINGS, _MAX_LINES = 4, 8
_TICKS = "The ticks are those analyses of @fig-sensitivity-1 that have a verdict."


def title(stored: StoredStudy) -> str:
    note = "These data are simulated. Nothing in this report is evidence about a real product."
    return blocks(
        f"# {literal(stored.study.title)} {{#title}}",
        "::: {.subtitle}\nA self-controlled case series study\n:::",
        callout("note", "Simulated data", note) if stored.study.data.simulated else "",
    )


def summary(stored: StoredStudy) -> str:
    rows, study = stored.headline(), stored.study
    asked = rows[rows["kind"].isin(FINDING_KINDS)]
    findings = [_finding(row, study) for row in asked.to_dict("records")]
    answer = bullets(findings) if len(findings) <= _MAX_FINDINGS else _tally(asked)
    return blocks(
        f"## {'Abstract' if study.report.layout == 'pass' else 'Summary'} {{#summary}}",
        f"**Question.** {literal(study.author.question or _default_question(study))}",
        sentences("**Answer.**", _scope(stored), _heterogeneity(stored)),
        "" if stored.blinded else answer,
        rounded_estimates(stored),
        blinding(stored),
        concerns(stored),
        survival(stored),
        _forest(stored),
    )


def _default_question(study: Study) -> str:
    outcomes = list(study.data.type_labels)
    events = listed(outcomes, "or") if 0 < len(outcomes) <= _MAX_FINDINGS else "events"
    exposures = listed([*study.exposures, *study.quantities], "or")
    return f"Does the rate of {events} change with {exposures}?"


def _forest(stored: StoredStudy) -> str:
    rows, study, others = stored.headline(), stored.study, stored.results["sensitivity"]
    rows, others = rows[rows["kind"] != "set_apart"], others[others["verdict"] != DESCRIBED]
    if len(rows) > _MAX_LINES:
        rows = rows[rows["kind"].isin(["risk", "quantity"])]
    if rows["lower"].isna().all():
        return ""
    beside = [
        others["ri"][(others[EFFECT] == list(effect)).all(axis=1)].dropna().to_numpy()
        for effect in rows[EFFECT].to_numpy()
    ]
    groups = [type_if_several(label, study) for label in rows["event_type"]]
    rows = rows.assign(label=row_names(rows, study)["Window"], group=groups)
    rows["beside"] = pd.Series(beside, rows.index, dtype=object)
    caption = sentences(
        "Relative incidence with its confidence interval.",
        "Open squares are windows before exposure." if "pre_exposure" in set(rows["kind"]) else "",
        _TICKS if any(map(len, beside)) else "",
    )
    plot = forest_plot(rows, study.inference.level)
    return stored.figure(plot, "forest", caption, "A forest plot of the primary estimates")


def _scope(stored: StoredStudy) -> str:
    cases = stored.table("cases")
    total = cases[cases["event_type"] == ALL_TYPES].iloc[0]
    if pd.isna(total["cases"]):
        return "No number is shown, since any could give away a small count."
    if not total["cases"]:
        return "No case is left to analyse. @tbl-attrition shows where the cases were lost."
    idle = idle_groups(stored)
    time = listed([TIME_WORDS[name] for name in stored.study.time_scales if name not in idle])
    comparison = (
        "in a window around exposure is compared with their own rate at baseline"
        if stored.study.exposures
        else "at higher values of the exposure is compared with their own rate at lower ones"
    )
    policy = stored.study.small_cells
    about = "about " if policy and policy.round_to > 1 else ""
    events = counted(total["events"], "first event" if stored.study.events == "first" else "event")
    allowing = f", allowing for {time}" if time else ""
    return (
        f"The analysis holds {about}{events} in {counted(total['cases'], 'person', 'people')}. "
        f"Each person's rate of events {comparison}{allowing}. The ratio of the two is the "
        "relative incidence (RI)."
    )


def _finding(row: Row, study: Study) -> str:
    subject = row["event_type"]
    if subject == ALL_TYPES:
        subject = "All types" if study.typed else next(iter(study.data.type_labels), "Events")
    subject += f" ({row['subgroup']})" if row["subgroup"] else ""
    dose = f", dose {row['dose']}" if row["dose"] else ""
    if row["kind"] == "quantity":
        rise = quantity_rise(row["exposure"], study.quantities[row["exposure"]])
        when = f"with {rise} ({row['window']})"
    elif row["kind"] == "joint":
        when = f"under {row['exposure']} together{dose} ({row['window']})"
    else:
        windows = study.exposures[row["exposure"]].windows_of(row["event_type"])
        days = f" ({window_days(windows[row['window']])})" if row["window"] in windows else ""
        when = f"in the window \u201c{row['window']}\u201d of {row['exposure']}{dose}{days}"
    verdict, figures = _verdict(row, study.inference.level)
    return f"**{literal(subject)}: {verdict}** {literal(when)}. {literal(figures)}"


def _verdict(row: Row, level: float) -> tuple[str, str]:
    limits = f"{numbers.interval_name(level)} {numbers.limits(row['lower'], row['upper'])}"
    if row["status"] != "ok":
        verdict = "no estimate is shown" if row["status"] == SUPPRESSED else "no estimate"
        return verdict, sentences(row["reason"], "" if math.isnan(row["lower"]) else f"{limits}.")
    if row["kind"] == "quantity":
        figures = f"The rate was multiplied by {numbers.ratio(row['ri'])} ({limits})."
    else:
        if pd.notna(row["events"]):
            limits += f"; {counted(row['events'], 'event')} in the window"
        figures = f"The rate was {numbers.ratio(row['ri'])} times that at baseline ({limits})."
    if row["lower"] > 1:
        return "a higher rate", figures
    return "a lower rate" if row["upper"] < 1 else "no clear difference", figures


def _tally(rows: pd.DataFrame) -> str:
    ok = rows[rows["status"] == "ok"]
    higher, lower = int((ok["lower"] > 1).sum()), int((ok["upper"] < 1).sum())
    return (
        f"Of the {len(rows)} comparisons in @tbl-estimates, **{higher} found a higher rate** than "
        f"at baseline, {lower} a lower rate, {len(ok) - higher - lower} no clear difference, and "
        f"{len(rows) - len(ok)} had no estimate to show. Among so many, some differences arise by "
        "chance."
    )


def _heterogeneity(stored: StoredStudy) -> str:
    tests = stored.table("tests")
    against_common = tests[(tests["reduced"] == "common") & (tests["status"] == "ok")]
    if against_common.empty:
        return ""
    p = against_common["p"].iloc[0]
    evidence = "evidence" if p < 1 - stored.study.inference.level else "no clear evidence"
    return (
        f"There is {evidence} that the effect of exposure differs between the event types "
        f"({literal(numbers.p_statement(p))})."
    )
