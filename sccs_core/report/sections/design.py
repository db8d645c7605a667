"""The design, and who was studied."""

from sccs_core.report.columns import attrition_columns, case_columns, count_columns, row_names
from sccs_core.report.figures.diagrams import design_diagram, flow_diagram
from sccs_core.report.markdown import blocks, sentences, table
from sccs_core.report.sections.concerns import hidden_counts
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.units import DAYS_IN
from sccs_core.wording import numbers
from sccs_core.wording.words import PURPOSE_WORDS

# A screen with more exposures than this leaves their windows to the methods.
_MAX_DRAWN = 3


def design(stored: StoredStudy) -> str:
    study, purpose = stored.study, stored.study.author.purpose
    is_drawn = study.exposures and not (study.pairs and len(study.exposures) > _MAX_DRAWN)
    return blocks(
        "## Design {#design}",
        f"**Purpose.** {PURPOSE_WORDS[purpose]}" if purpose else "",
        sentences(
            "Only people who had an event are studied, and each is their own control. So nothing "
            "that stays fixed for a person, such as sex or genes, can confound the result.",
            "@fig-design shows how each person's time is divided." if is_drawn else "",
        ),
        stored.figure(
            design_diagram(study),
            "design",
            study.unit.words(
                "The windows around one episode of exposure, not to scale. Day 0 is the day on "
                "which it starts, and each window includes its first and last day."
            ),
            "A time line with one bar for each window and one for the baseline",
        )
        if is_drawn
        else "",
        stored.statement("windows"),
        stored.statement("ascertainment") if study.pairs else "",
    )


def population(stored: StoredStudy) -> str:
    attrition = stored.table("attrition")
    by_type = "Cases by event type. A person with two types, and their time, counts for both."
    return blocks(
        "## Population {#population}",
        stored.statement("ascertainment"),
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
        table("cases", by_type, *case_columns(stored.table("cases"))) if stored.study.typed else "",
        _by_window(stored) if stored.study.exposures else "",
    )


def _by_window(stored: StoredStudy) -> str:
    counts, study = stored.table("counts"), stored.study
    if study.typed and counts["event_type"].nunique() > 1 and study.headline_model != "common":
        counts = counts[counts["event_type"] != ALL_TYPES]
    years = counts["person_days"].astype(float) / DAYS_IN["years"]
    figures = count_columns(counts, "cases", "events", "person_days")
    return blocks(
        "@tbl-counts gives the events and the time behind each estimate. The estimates compare "
        "time within each person, so they are not the ratios of these totals.",
        table(
            "counts",
            "Cases, events and person-time in each window. A case counts in every window in which "
            "they were observed.",
            row_names(counts, study),
            figures | {"Person-years": [numbers.signed(value, 1) for value in years]},
        ),
    )
