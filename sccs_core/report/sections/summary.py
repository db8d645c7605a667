"""Page one: the question, the answer in plain words, the concerns and the forest plot."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import DESCRIBED
from sccs_core.estimation.status import BLINDED, SUPPRESSED
from sccs_core.report.columns import finding_rows, pair_windows, row_names
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.markdown import blocks, bullets, callout, literal, sentences
from sccs_core.report.pair_rows import adjusted_tests, asked_risks, of_interest
from sccs_core.report.sections.concerns import (
    blinding,
    concerns,
    excludes_one,
    idle_groups,
    rounded_estimates,
)
from sccs_core.report.sections.robustness import survival
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import ADJUSTER
from sccs_core.study.sections.pairs import NEGATIVE, POSITIVE
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.words import (
    MULTIPLICITY_WORDS,
    TIME_WORDS,
    Row,
    quantity_rise,
    type_if_several,
    window_days,
    with_commas,
)

# Page one has room for this many findings in words, and this many lines of the forest plot.
_MAX_FINDINGS, _MAX_LINES = 4, 8
_HIGHER, _LOWER, _UNCLEAR = "a higher rate", "a lower rate", "no clear difference"


def title(stored: StoredStudy) -> str:
    study = stored.study
    simulated = "These data are simulated. Nothing in this report is evidence about a real product."
    of_screen = (
        "This is one pair of a larger screen. The estimates here are neither calibrated nor "
        "adjusted for the other pairs, so read them with the screen's report."
    )
    is_one_pair = not study.pairs and len(stored.results["pairs"])
    return blocks(
        f"# {literal(study.title)} {{#title}}",
        "::: {.subtitle}\nA self-controlled case series study\n:::",
        callout("note", "Simulated data", simulated) if study.data.simulated else "",
        callout("note", "One pair of many", of_screen) if is_one_pair else "",
    )


def summary(stored: StoredStudy) -> str:
    study = stored.study
    if study.pairs:
        answer, ending = _screen_answer(stored), _screen_forest(stored)
    else:
        answer, ending = _answer(stored), blocks(survival(stored), _forest(stored))
    return blocks(
        f"## {'Abstract' if study.report.layout == 'pass' else 'Summary'} {{#summary}}",
        f"**Question.** {literal(study.author.question or _default_question(stored))}",
        f"**Answer.** {answer}",
        blinding(stored),
        concerns(stored),
        ending,
    )


def _default_question(stored: StoredStudy) -> str:
    study = stored.study
    outcomes = list(study.data.type_labels)
    exposures = [*study.exposures_of_interest, *study.quantities]
    if study.pairs:
        pairs = of_interest(stored.results, "pairs")
        if pairs.empty:
            return "How far do the estimates of the controls stray from their true values?"
        outcomes = [label for label in pairs["event_type"].unique() if label != ALL_TYPES]
        exposures = list(pairs["exposure"].unique())
    events = _any_of(outcomes, "outcomes") or "events"
    return f"Does the rate of {events} change with {_any_of(exposures, 'exposures')}?"


def _any_of(names: list[str], noun: str) -> str:
    return listed(names, "or") if len(names) <= _MAX_FINDINGS else f"any of {len(names):,} {noun}"


def _answer(stored: StoredStudy) -> str:
    rows = stored.headline()
    asked = finding_rows(rows, stored.study)
    findings = bullets(_finding(row, stored.study) for row in asked.to_dict("records"))
    if len(asked) > _MAX_FINDINGS:
        findings = (
            f"{_comparisons(asked)} Against baseline, there are **{_tally(asked)}**. Among "
            "so many, some differences arise by chance."
        )
    return blocks(
        sentences(_scope(stored), _heterogeneity(stored)),
        "" if stored.blinded else findings,
        rounded_estimates(stored),
        _secondary(stored.study),
    )


def _secondary(study: Study) -> str:
    if not study.secondary:
        return ""
    analyses = counted(len(study.secondary), "secondary analysis", "secondary analyses")
    return f"The results also hold {analyses}: {literal(listed(study.secondary))}."


def _scope(stored: StoredStudy) -> str:
    cases = stored.table("cases")
    total = cases[cases["event_type"] == ALL_TYPES].iloc[0]
    if pd.isna(total["cases"]):
        return "No number is shown, since any could give away a small count."
    if not total["cases"]:
        return "No case is left to analyse. @tbl-attrition shows where the cases were lost."
    idle = idle_groups(stored)
    scales = [TIME_WORDS[name] for name in stored.study.time_scales if name not in idle]
    time = listed([*scales, *map(literal, stored.study.adjusters)])
    policy = stored.study.small_cells
    about = "about " if policy and policy.round_to > 1 else ""
    events = counted(total["events"], "first event" if stored.study.events == "first" else "event")
    people = counted(total["cases"], "person", "people")
    return f"The analysis holds {about}{events} in {people}. {_principle(stored.study, time)}"


def _principle(study: Study, time: str = "") -> str:
    comparison = (
        "in a window around exposure is compared with their own rate at baseline"
        if study.exposures_of_interest
        else "at higher values of the exposure is compared with their own rate at lower ones"
    )
    allowing = f", allowing for {time}" if time else ""
    return (
        f"Each person's rate of events {comparison}{allowing}. The ratio of the two is the "
        "relative incidence (RI)."
    )


def _finding(row: Row, study: Study) -> str:
    subject = row["event_type"]
    if subject == ALL_TYPES:
        subject = "All types" if study.typed else next(iter(study.data.type_labels), "Events")
    subject += f" ({row['subgroup']})" if row["subgroup"] else ""
    dose = f", dose {row['dose']}" if row["dose"] else ""
    dose += f", level {row['level']}" if row["level"] else ""
    if row["kind"] == "quantity":
        rise = quantity_rise(row["exposure"], study.quantities[row["exposure"]])
        when = f"with {rise} ({row['window']})"
    elif row["kind"] == "joint":
        when = f"under {row['exposure']} together{dose} ({row['window']})"
    else:
        windows = study.exposures[row["exposure"]].windows_of(row["event_type"])
        window = windows.get(row["window"])
        days = f" ({window_days(window, study.unit)})" if window else ""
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
    return _side(row["lower"], row["upper"]), figures


def _side(lower: float, upper: float) -> str:
    """Say on which side of 1 an interval lies."""
    return _HIGHER if lower > 1 else _LOWER if upper < 1 else _UNCLEAR


def _tally(rows: pd.DataFrame, prefix: str = "") -> str:
    ok = rows[rows["status"] == "ok"]
    sides = list(map(_side, ok[f"{prefix}lower"], ok[f"{prefix}upper"]))
    return listed(f"{sides.count(side):,} with {side}" for side in (_HIGHER, _LOWER, _UNCLEAR))


def _comparisons(rows: pd.DataFrame) -> str:
    withheld = rows["status"].isin([BLINDED, SUPPRESSED]).sum()
    missing = (rows["status"] != "ok").sum() - withheld
    return sentences(
        f"@tbl-estimates has {counted(len(rows), 'comparison')} of interest.",
        f"The estimate is withheld for {withheld:,}." if withheld else "",
        f"There is no estimate for {missing:,}." if missing else "",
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


def _screen_answer(stored: StoredStudy) -> str:
    """Count the findings of a screen, and pick out none by its result."""
    roles = stored.table("pairs")["control"].value_counts()
    kinds = [f"{roles.get('', 0):,} of interest"]
    kinds += [
        counted(roles[role], f"{role} control") for role in (NEGATIVE, POSITIVE) if role in roles
    ]
    parts = f": {listed(kinds)}" if len(kinds) > 1 else ""
    return blocks(
        f"The study has {counted(roles.sum(), 'pair')} of an exposure and an outcome, each in a "
        f"model of its own{parts}. {_principle(stored.study)}",
        bullets(_screen_findings(stored)),
    )


def _screen_findings(stored: StoredStudy) -> Iterator[str]:
    asked, alpha = asked_risks(stored.results), 1 - stored.study.inference.level
    if len(asked):
        yield _comparisons(asked)
    ok = asked[asked["status"] == "ok"]
    if ok.empty:
        return
    calibrated = ok.dropna(subset="calibrated_lower")
    if len(calibrated):
        rest = len(ok) - len(calibrated)
        yield sentences(
            "**Allowing for the systematic error that the controls show:**",
            f"{_tally(calibrated, 'calibrated_')}.",
            f"{rest:,} more could not be calibrated." if rest else "",
        )
    heading = "Before that calibration:" if len(calibrated) else "**Without calibration:**"
    yield f"{heading} {_tally(ok)}."
    if doubtful := (excludes_one(_calibrated(ok)) & (ok["concerns"] != "")).sum():
        yield f"A check raised a concern about the pair behind {doubtful:,} of the differences."
    if len(asked) > 1:
        adjusted = adjusted_tests(stored.results, not calibrated.empty)["adjusted_p"]
        yield (
            f"If nothing had an effect, about {len(ok) * alpha:,.1f} would still differ by chance. "
            f"Adjusted by {literal(MULTIPLICITY_WORDS[stored.study.multiplicity])}, the "
            f"{'calibrated ' if len(calibrated) else ''}p-value is below {alpha:.6g} for "
            f"{(adjusted < alpha).sum():,}."
        )


def _calibrated(rows: pd.DataFrame) -> pd.DataFrame:
    """Put each calibrated estimate in the place of the plain one."""
    columns, is_plain = ("ri", "lower", "upper"), rows["calibrated_lower"].isna()
    return rows.assign(
        **{name: rows[name].where(is_plain, rows[f"calibrated_{name}"]) for name in columns}
    )


def _forest(stored: StoredStudy) -> str:
    rows, study, others = stored.headline(), stored.study, stored.results["sensitivity"]
    rows, others = (
        rows[~rows["kind"].isin(["set_apart", ADJUSTER])],
        others[others["verdict"] != DESCRIBED],
    )
    if len(rows) > _MAX_LINES:
        rows = rows[rows["kind"].isin(["risk", "quantity"])]
    beside: list[Any] = [
        list(others["ri"][(others[EFFECT] == list(effect)).all(axis=1)].dropna())
        for effect in rows[EFFECT].to_numpy()
    ]
    ticks = "The ticks are those analyses of @fig-sensitivity-1 that have a verdict."
    groups = [type_if_several(label, study) for label in rows["event_type"]]
    return _forest_figure(
        stored,
        rows.assign(label=row_names(rows, study)["Window"], group=groups, beside=beside),
        "Open squares are windows before exposure." if "pre_exposure" in set(rows["kind"]) else "",
        ticks if any(beside) else "",
    )


def _screen_forest(stored: StoredStudy) -> str:
    """Draw every comparison of interest, or none."""
    rows = asked_risks(stored.results)
    if not 0 < len(rows) <= _MAX_LINES:
        return ""
    names, calibrated = pair_windows(rows), rows["calibrated_lower"].notna()
    rows["label"] = list(map(with_commas, names["Outcome"], names["Window"]))
    if calibrated.any():
        rows.loc[~calibrated & rows["ri"].notna(), "label"] += " (plain)"
    beside: list[Any] = [[ri] if pd.notna(ri) else [] for ri in rows["ri"].where(calibrated)]
    return _forest_figure(
        stored,
        _calibrated(rows).assign(group=rows["exposure"], beside=beside),
        "Every pair of interest is shown.",
        "The estimates are calibrated, and a tick marks the plain one." if calibrated.any() else "",
    )


def _forest_figure(stored: StoredStudy, rows: pd.DataFrame, *remarks: str) -> str:
    if rows["lower"].isna().all():
        return ""
    caption = sentences("Relative incidence with its confidence interval.", *remarks)
    plot = forest_plot(rows, stored.study.inference.level)
    return stored.figure(plot, "forest", caption, "A forest plot of the primary estimates")
