"""The code lists: a short one within a sentence of the methods, and all of them in the appendix."""

from collections.abc import Iterable, Iterator
from typing import Literal

import pandas as pd

from sccs_core.report.columns import count_columns
from sccs_core.report.labels import Labels
from sccs_core.report.markdown import blocks, bullets, literal, notes, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.cdm import COHORT
from sccs_core.study.concept_sets import ConceptSet, exposure_set, outcome_set
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sources import Codes
from sccs_core.text import listed
from sccs_core.wording.names import capitalised

MAX_NAMES = 8
"""The most outcomes, exposures or codes that a sentence of the main text lists."""
# Beyond this many codes in all, a table would run over many pages, so each list is a paragraph.
_MAX_ROWS = 150
Owner = Literal["event_type", "exposure"]
_OWNERS: tuple[Owner, ...] = ("event_type", "exposure")


def identified_by(study: Study, kind: Owner, name: str, matched: pd.DataFrame | None) -> str:
    """As in "the codes I40* and I514". It is empty where the name is the only code."""
    definition = _definitions(study, kind).get(name)
    if isinstance(definition, ConceptSet):
        return _concepts(definition)
    if definition is None:
        return ""
    codes = list(definition.values)
    if definition.table:
        rows = None if matched is None else matched.query("kind == @kind and name == @name")
        codes = [] if rows is None else list(dict.fromkeys(rows["code"]))
    if not codes or len(codes) > MAX_NAMES:
        return f"a list of {f'{len(codes):,} ' if codes else ''}codes in the appendix"
    return "" if codes == [name] else f"the code{'s' if len(codes) > 1 else ''} {listed(codes)}"


def wildcard_note(lists: Iterable[str]) -> str:
    has_wildcard = any("*" in words for words in lists)
    return "In a code, * stands for any characters." if has_wildcard else ""


def _concepts(chosen: ConceptSet) -> str:
    noun = "cohort" if chosen.table == COHORT else "concept"
    if len(chosen.ids) > MAX_NAMES or chosen.excluded:
        return f"a set of {noun}s in the appendix"
    several = len(chosen.ids) > 1
    descendants = f" with {'their' if several else 'its'} descendants" if chosen.descendants else ""
    return f"the {noun}{'s' if several else ''} {listed(map(str, chosen.ids))}{descendants}"


def _definitions(study: Study, kind: Owner) -> dict[str, Codes | ConceptSet]:
    if kind == "event_type":
        outcomes = {name: outcome_set(study, name) for name in study.data.outcomes}
        return {**outcomes, **(study.data.event_codes or {})}
    return {
        name: exposure.codes or exposure_set(study, name)
        for name, exposure in study.exposures.items()
        if exposure.codes or exposure.ids
    }


def code_lists(stored: StoredStudy) -> str:
    if stored.results["codes"].empty:
        return code_lists_of(stored.plan)
    return blocks(_matched_codes(stored), _filters(stored.label))


def _filters(label: Labels) -> str:
    """A filter on an exposure's own table can do the work of a code list."""
    rules = [
        (
            capitalised(label("exposure", name)),
            f"The rows of {source.file.name} with {source.where}.",
        )
        for name, exposure in label.study.exposures.items()
        if (source := exposure.table) and source.where and not exposure.codes
    ]
    return blocks("A rule took the place of a list for these:", notes(rules)) if rules else ""


def _matched_codes(stored: StoredStudy) -> str:
    rows = stored.results["codes"]
    rows, label = _distinct_lists(rows), stored.label
    titles = [
        _title(label, *names) for names in rows[["analysis", "kind", "name"]].to_numpy().tolist()
    ]
    counted = "cases' records" if stored.study.data.database else "records in the extract"
    files = listed(filter(None, rows["file"].unique()))
    remarks = sentences(
        wildcard_note(rows["code"]),
        "Counts are rounded, and a dash stands for one that is hidden."
        if stored.study.small_cells
        else "",
        f"Lists were read from {files}." if files else "",
    )
    if len(rows) > _MAX_ROWS:
        codes = rows["code"].groupby(pd.Index(titles), sort=False).agg(", ".join)
        return blocks(
            f"`codes.csv` has the {counted} that each code matched. {literal(remarks)}",
            bullets(f"*{literal(title)}.* {literal(text)}" for title, text in codes.items()),
        )
    shown = [name for name in ("records", "people") if rows[name].notna().any()]
    return "@tbl-codes has every code of each list.\n\n" + table(
        "codes",
        literal(f"Each code, with the {counted} that it matched before any exclusion. {remarks}"),
        {"List": titles, "Code": rows["code"], "Term": rows["term"]},
        count_columns(rows, *shown),
    )


def _distinct_lists(rows: pd.DataFrame) -> pd.DataFrame:
    """The primary analysis's lists, and any that another analysis changes."""
    lists = rows.groupby(["analysis", "kind", "name"], sort=False)
    primary = {key[1:]: set(codes) for key, codes in lists["code"] if key[0] == PRIMARY}
    return pd.concat(
        codes
        for key, codes in lists
        if key[0] == PRIMARY or {*codes["code"]} != primary.get(key[1:])
    )


def _title(label: Labels, analysis: str, kind: Owner, name: str) -> str:
    owner = "" if analysis == PRIMARY else f" ({label('analysis', analysis)})"
    return capitalised(label(kind, name)) + owner


def code_lists_of(plan: Plan) -> str:
    """The lists as the plan states them, for a protocol or for results that hold no codes."""
    label = Labels(plan)
    return blocks(bullets(_stated_lists(label)), _filters(label))


def _stated_lists(label: Labels) -> Iterator[str]:
    for kind in _OWNERS:
        primary = _definitions(label.study, kind)
        for analysis, study in label.plan.items():
            for name, definition in _definitions(study, kind).items():
                if analysis == PRIMARY or definition != primary.get(name):
                    title = _title(label, analysis, kind, name)
                    yield f"*{literal(title)}.* {literal(_as_stated(definition))}"


def _as_stated(definition: Codes | ConceptSet) -> str:
    if isinstance(definition, ConceptSet):
        noun = "Cohort" if definition.table == COHORT else "Concept"
        return f"{noun} {concepts_in_words(definition)}."
    table = definition.table
    in_file = [f"the codes in the column {table.column} of {table.file.name}"] if table else []
    return f"{listed([*definition.values, *in_file])}."


def concepts_in_words(chosen: ConceptSet) -> str:
    """What follows "the concept" or "the cohort"."""
    text = listed(map(str, chosen.ids), "or")
    if chosen.descendants:
        text += " or a descendant in concept_ancestor"
    if chosen.excluded:
        text += f", other than {listed(map(str, chosen.excluded), 'or')} or a descendant of that"
    return text
