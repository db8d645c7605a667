"""The secondary analyses, which are main results with cases and absolute risk of their own."""

import json
from collections.abc import Iterator

import pandas as pd

from sccs_core.audit.plan.timing import PLANNED, POST_HOC
from sccs_core.estimation.status import OK
from sccs_core.report.columns import finding_rows
from sccs_core.report.findings import comparisons
from sccs_core.report.markdown import blocks, literal, sentences
from sccs_core.report.sections.attrition import attrition_tables
from sccs_core.report.sections.estimates.details import attributable_table, counts_table
from sccs_core.report.sections.estimates.heterogeneity import conclusion
from sccs_core.report.sections.estimates.main import what_they_show
from sccs_core.report.sections.estimates.tables import results_table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.population import BLANK, Range
from sccs_core.text import counted, listed
from sccs_core.wording.keys import keys_as_text
from sccs_core.wording.names import Kind, capitalised
from sccs_core.wording.words import TIME_WORDS, model_form

_NO_COUNTS = (
    "The cases of these analyses are not tabulated, since a difference from those of the primary "
    "analysis could give away a small count."
)
_TIMING = {PLANNED: "It is in the locked plan.", POST_HOC: "It is post hoc."}
_OTHER_CHANGES = "has further changes, which the appendix lists"


def secondary(stored: StoredStudy) -> str:
    if not (names := list(stored.study.secondary)):
        return ""
    return blocks(
        sentences(
            "The adjustment for multiple testing counts the comparisons of all secondary analyses."
            if len(names) > 1 and not stored.blinded
            else "",
            "The results are withheld with the estimates."
            if stored.blinded
            else _NO_COUNTS
            if stored.study.small_cells
            else "",
        ),
        *(blocks(*_analysis(stored, name, place)) for place, name in enumerate(names, start=1)),
    )


def _analysis(stored: StoredStudy, name: str, place: int) -> Iterator[str]:
    label, title = f"secondary-{place}", stored.label("analysis", name)
    lead = sentences(f"**{literal(capitalised(title))}.**", definition(stored, name))
    asked = finding_rows(comparisons(stored.results, stored.plan, name), stored.plan[name])
    if stored.blinded or asked.empty:
        yield lead
        return
    tests = stored.table("tests", name)
    new_tests = tests[~tests["reduced"].isin(stored.table("tests")["reduced"])]
    yield sentences(
        lead,
        _size(stored, name),
        f"@tbl-{label} gives its estimates.",
        what_they_show(stored, asked),
        *(
            conclusion(stored, test)
            for test in new_tests.query(f"status == '{OK}'").to_dict("records")
        ),
    )
    subject = f"The secondary analysis \u201c{literal(title)}\u201d."
    yield results_table(stored, asked, label, subject)


def _size(stored: StoredStudy, name: str) -> str:
    def cases(*analysis: str) -> list[float]:
        return list(
            stored.table("cases", *analysis).query(f"event_type == '{ALL_TYPES}'")["cases"].dropna()
        )

    return f"It has {counted(cases(name)[0], 'case')}." if cases(name) not in ([], cases()) else ""


def definition(stored: StoredStudy, name: str) -> str:
    """How an analysis differs from the primary one, in words as far as they are at hand."""
    changes = sorted(dict.fromkeys(_changes(stored, name)), key=_OTHER_CHANGES.__eq__)
    if changes == [_OTHER_CHANGES]:
        changes = ["differs from the primary one as the appendix sets out"]
    timing = stored.table("analyses", name)["timing"].iloc[0]
    return sentences(
        f"This analysis {literal(listed(changes))}." if changes else "",
        _TIMING.get(timing, ""),
    )


def _changes(stored: StoredStudy, name: str) -> Iterator[str]:
    primary, study = stored.study, stored.plan[name]
    for key in type(study).model_fields.keys() & _written(stored, name).keys():
        if getattr(study, key) == getattr(primary, key):
            continue
        if key not in ("population", "exposures", "merge_windows", "events", "covariates"):
            yield (
                f"adjusts for {TIME_WORDS[key]} in another way"
                if (key in study.time_scales and key in primary.time_scales)
                else _OTHER_CHANGES
            )
    if study.population.subgroup != primary.population.subgroup:
        yield (
            f"is restricted to {subgroup_words(stored, name)}"
            if (study.population.subgroup)
            else "is of everyone"
        )
    if study.population.replace(subgroup=primary.population.subgroup) != primary.population:
        yield _OTHER_CHANGES
    if study.events != primary.events:
        yield "takes first events only" if study.events == "first" else "takes all events"
    yield from _changes_of_exposures(stored, name)


def _changes_of_exposures(stored: StoredStudy, name: str) -> Iterator[str]:
    before, after, label = stored.study.exposures, stored.plan[name].exposures, stored.label
    if before.keys() != after.keys():
        yield _OTHER_CHANGES
    merges = _written(stored, name).get("merge_windows")
    for key in (key for key in after if key in before):
        for field, value in after[key]:
            if value == getattr(before[key], field):
                continue
            if field == "windows":
                yield "merges adjacent windows" if merges else "has other windows"
            elif field == "doses":
                yield "pools the doses" if value == "shared" else "estimates each dose apart"
            elif field in ("by", "level") and value:
                kind: Kind = "covariate" if field == "by" else "column"
                columns = value if field == "by" else value[:1]
                yield (
                    f"estimates the effect of {label('exposure', key)} by "
                    f"{listed(label(kind, column) for column in columns)}"
                )
            else:
                yield _OTHER_CHANGES


def _written(stored: StoredStudy, name: str) -> dict[str, object]:
    return json.loads(stored.table("analyses", name)["changes"].iloc[0])


def subgroup_words(stored: StoredStudy, analysis: str) -> str:
    """As in "cases with sex M and age group under 40"."""
    parts = []
    for name, wanted in stored.plan[analysis].population.subgroup.items():
        if isinstance(wanted, Range):
            ends = (f"{word.replace('to', 'up to')} {end}" for word, end in wanted.ends.items())
            parts.append(f"{stored.label('covariate', name)} {' '.join(ends)}")
        else:
            parts.append(
                listed((stored.label.having(name, value or BLANK) for value in wanted), "or")
            )
    return f"a subgroup ({'; '.join(parts)})"


def details(stored: StoredStudy) -> str:
    names = enumerate(stored.study.secondary, start=1)
    return blocks(*(blocks(*_details(stored, name, place)) for place, name in names))


def _details(stored: StoredStudy, name: str, place: int) -> Iterator[str]:
    label, study = f"secondary-{place}", stored.plan[name]
    title = literal(stored.label("analysis", name))
    yield f"### {capitalised(title)} {{#{label}}}"
    yield f"**Changes in the study file.** {literal(keys_as_text(_written(stored, name)))}."
    if (form := model_form(study)) != model_form(stored.study):
        yield f"**Model.** {literal(form)}."
    if stored.blinded:
        return
    subject = f"the analysis \u201c{title}\u201d"
    steps, usual = (_steps(stored.table("attrition", *key)) for key in ([name], []))
    if steps.equals(usual):
        yield "It has the cases of the primary analysis."
    elif len(steps):
        shared = _shared_steps(steps, usual)
        start = "the last step that it shares with @tbl-attrition" if shared > 1 else "the extract"
        yield f"@tbl-{label}-attrition leads from {start} to its cases."
        steps = steps.iloc[max(shared - 1, 0) :]
        caption = f"What remains after each step of {subject}."
        yield attrition_tables(steps, f"{label}-attrition", caption)
    if counts := counts_table(stored, name, f"{label}-counts", subject):
        yield f"@tbl-{label}-counts has all its windows."
        yield counts
    if excess := attributable_table(stored, name, f"{label}-attributable", subject):
        yield excess


def _shared_steps(steps: pd.DataFrame, usual: pd.DataFrame) -> int:
    return max(count for count in range(len(steps)) if steps[:count].equals(usual[:count]))


def _steps(attrition: pd.DataFrame) -> pd.DataFrame:
    return attrition.drop(columns="analysis").reset_index(drop=True)
