"""The secondary analyses, which are main results with cases and absolute risk of their own."""

import json
from collections.abc import Iterator

from sccs_core.report.columns import (
    attrition_columns,
    count_columns,
    estimate_columns,
    row_names,
    status_notes,
)
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.sections.estimates import attributable_table
from sccs_core.report.sections.sensitivity import keys_as_text
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.exposure import ADJUSTER
from sccs_core.text import listed
from sccs_core.wording.words import model_form

_NO_COUNTS = (
    "The cases of these analyses are not tabulated, since a difference from those of the primary "
    "analysis could give away a small count."
)


def secondary(stored: StoredStudy) -> str:
    if not (names := list(stored.study.secondary)):
        return ""
    return blocks(
        "## Secondary analyses {#secondary}",
        sentences(
            "Each of these analyses answers a further question. It is the primary analysis with "
            "the changes that are stated, and gets no verdict on whether the two agree. The checks "
            "of the assumptions, the sensitivity analyses and the cross-check are of the primary "
            "analysis alone.",
            "Their results are withheld with the estimates."
            if stored.blinded
            else _NO_COUNTS
            if stored.study.small_cells
            else "",
        ),
        *(blocks(*_analysis(stored, name, place)) for place, name in enumerate(names, start=1)),
    )


def _analysis(stored: StoredStudy, name: str, place: int) -> Iterator[str]:
    label, study, title = f"secondary-{place}", stored.plan[name], literal(name)
    listing = stored.table("analyses", name).iloc[0]
    yield f"### {title} {{#{label}}}"
    yield sentences(
        f"**Changes.** {literal(keys_as_text(json.loads(listing['changes'])))}.",
        f"It is {listing['timing']}." if listing["timing"] else "",
    )
    if (form := model_form(study)) != model_form(stored.study):
        yield f"**Model.** {literal(form)}."
    if stored.blinded:
        return
    rows = stored.headline("estimates", name)
    if len(rows := rows[rows["kind"] != ADJUSTER]):
        yield f"@tbl-{label} gives its estimates."
        caption = sentences(
            f"Relative incidence (RI) in the analysis {title}, against baseline.",
            f"The estimates allow for {literal(listed(study.adjusters))}."
            if study.adjusters
            else "",
        )
        yield table(label, caption, row_names(rows, study), estimate_columns(rows, study))
        yield status_notes(rows)
    if stored.table("attributable", name)["attributable"].notna().any():
        yield f"@tbl-{label}-attributable gives its absolute risk, if the association is causal."
        caption = f"Attributable events in the analysis {title}."
        yield attributable_table(stored, name, f"{label}-attributable", caption)
    if len(steps := stored.table("attrition", name)):
        yield f"@tbl-{label}-attrition leads from the extract to its cases."
        caption = f"What remains after each step of the analysis {title}."
        yield table(f"{label}-attrition", caption, *attrition_columns(steps))
    if len(counts := stored.table("counts", name)):
        yield f"@tbl-{label}-counts gives the events and the time behind each estimate."
        caption = f"Cases, events and person-time in the analysis {title}."
        figures = count_columns(counts, "cases", "events", "person_days")
        yield table(f"{label}-counts", caption, row_names(counts, study), figures)
