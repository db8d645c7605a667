"""The design, and who was studied."""

import pandas as pd

from sccs_core.report.columns import attrition_columns, case_columns, count_columns, row_names
from sccs_core.report.figures.design_diagram import design_diagram
from sccs_core.report.figures.flow_diagram import flow_diagram
from sccs_core.report.markdown import blocks, table
from sccs_core.report.sections.author import statement
from sccs_core.report.sections.release import hidden_counts
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.units import DAYS_IN
from sccs_core.wording.numbers import NOTHING
from sccs_core.wording.words import PURPOSE_WORDS


def design(stored: StoredStudy) -> str:
    principle = (
        "Only people who had an event are studied, and each is their own control. So nothing that "
        "stays fixed for a person, such as sex or genes, can confound the result."
    )
    purpose = stored.study.author.purpose
    stated_purpose = f"**Purpose.** {PURPOSE_WORDS[purpose]}" if purpose else ""
    heading = blocks("## Design {#design}", stated_purpose)
    choice = statement(stored, "windows", "the windows")
    if not stored.study.exposures:
        return blocks(heading, principle, choice)
    return blocks(
        heading,
        f"{principle} @fig-design shows how each person's time is divided.",
        stored.figure(
            design_diagram(stored.study),
            "design",
            "The windows around one episode of exposure, not to scale. Day 0 is the day on which "
            "it starts, and each window includes its first and last day.",
            "A time line with one bar for each window and one for the baseline",
        ),
        choice,
    )


def population(stored: StoredStudy) -> str:
    attrition = stored.table("attrition")
    return blocks(
        "## Population {#population}",
        statement(stored, "ascertainment", "how cases and exposures were found"),
        hidden_counts(stored),
        "@fig-flow leads from the extract to the cases that were analysed. @tbl-attrition also "
        "lists the steps that changed records without removing a person, an event or a day.",
        stored.figure(
            flow_diagram(attrition),
            "flow",
            "From the extract to the analysis.",
            "A flow diagram of the people, events and days that remain after each step",
        ),
        table(
            "attrition",
            "What remains after each step, and the number of records that the step concerns.",
            *attrition_columns(attrition),
        ),
        _by_type(stored) if stored.study.typed else "",
        _by_window(stored) if stored.study.exposures else "",
    )


def _by_type(stored: StoredStudy) -> str:
    return table(
        "cases",
        "Cases by event type. A person with two types, and their time, counts for both.",
        *case_columns(stored.table("cases")),
    )


def _by_window(stored: StoredStudy) -> str:
    counts, study = stored.table("counts"), stored.study
    if study.typed and counts["event_type"].nunique() > 1 and study.headline_model != "common":
        counts = counts[counts["event_type"] != ALL_TYPES]
    years = counts["person_days"] / DAYS_IN["years"]
    person_years = [NOTHING if pd.isna(value) else f"{value:,.1f}" for value in years]
    figures = count_columns(counts, "cases", "events", "person_days")
    return blocks(
        "@tbl-counts gives the events and the time behind each estimate. The estimates compare "
        "time within each person, so they are not the ratios of these totals.",
        table(
            "counts",
            "Cases, events and person-time in each window. A case counts in every window in which "
            "they were observed.",
            row_names(counts, study),
            figures | {"Person-years": person_years},
        ),
    )
