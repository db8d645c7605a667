"""The audit trail: the second fit, and where the numbers come from."""

from collections.abc import Iterator
from importlib.metadata import version

from sccs_core.analysis.cross_check.tolerances import ERROR_TOLERANCE, LOG_TOLERANCE, MAX_CASES
from sccs_core.estimation.formatting import with_steps
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.results.tables import TABLES
from sccs_core.study.sections.pairs import Pair
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.words import model_form

_PACKAGES = ("NumPy", "SciPy", "pandas", "statsmodels")


def cross_check(stored: StoredStudy) -> str:
    text = sentences(
        "The model was fitted again by a second route that shares no cutting or fitting code with "
        f"the first: it counts each case's {stored.study.unit} one by one, and fits them with "
        "statsmodels.",
        *_cross_check_findings(stored),
    )
    return blocks("## Numerical cross-check {#cross-check}", literal(text))


def _cross_check_findings(stored: StoredStudy) -> Iterator[str]:
    rows, study = stored.results["cross_check"], stored.study
    checked = model_form(with_steps(study))
    if checked != model_form(study) or study.inference.firth:
        yield (
            "The second route fits steps without a penalty, so both routes fitted this in place of "
            f"the primary model: {checked[0].lower()}{checked[1:]}."
        )
    if study.inference.is_exact:
        yield "Both routes fitted all windows together, so the exact comparisons are not covered."
    if study.other_drugs:
        yield "Both routes left the other drugs out, so the fit under their prior is not covered."
    if len(rows):
        first = rows.iloc[0]
        if study.pairs:
            pair = Pair(first["exposure"], first["event_type"], None)
            yield f"That was done for one pair, {pair.name}."
        cases = f"the same seeded sample of {MAX_CASES:,}" if first["sampled"] else "all"
        yield (
            f"On {cases} cases, the two agree on every term that has an estimate ({len(rows)} in "
            f"all): exactly in events and {stored.study.unit}, within {LOG_TOLERANCE:g} in the log "
            f"relative incidence, and within {numbers.percent(ERROR_TOLERANCE)} in its standard "
            "error."
        )
    elif stored.blinded:
        yield (
            "The terms that were compared are withheld with the estimates. A run on which the two "
            "routes disagree stops, and writes no result."
        )
    else:
        yield "No term had an estimate, so nothing could be compared."


def provenance(stored: StoredStudy) -> str:
    versions = listed(f"{name} {version(name)}" for name in _PACKAGES)
    filled = [name for name, rows in stored.results.items() if len(rows)]
    files = {
        "File": [f"{name}.csv" for name in filled],
        "Holds": [TABLES[name].holds for name in filled],
    }
    precision = "that may be released" if stored.study.small_cells else "at full precision"
    return blocks(
        "## Provenance {#provenance}",
        literal(
            f"The analysis ran in sccs-core {version('sccs-core')}, with {versions}. Its seed was "
            f"{stored.study.seed}. The folder tables, beside this report, holds every number "
            f"{precision}."
        ),
        "@tbl-provenance says which file holds which numbers. Their rows have the names of the "
        "study file, where this report has labels.",
        table("provenance", "Where the numbers are stored.", files),
    )
