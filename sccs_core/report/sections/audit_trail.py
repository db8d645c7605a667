"""The sections on the audit trail: the plan's amendments, and where the numbers come from."""

from importlib.metadata import version
from textwrap import wrap

from sccs_core.report.checklist.planning import declaration, ledger_words, post_hoc_words
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import counted, listed

_PLAN_HEADING = "## The plan and its amendments {#amendments}"
_NOT_LOCKED = (
    "The plan was not locked, so this report cannot tell planned analyses from later ones."
)
_CORRECTED = "The first release of sccs-core made this lock, and read the plan in another way."


_PACKAGES = {"NumPy": "numpy", "SciPy": "scipy", "pandas": "pandas", "statsmodels": "statsmodels"}
_SOURCES = {
    "Relative incidences and tests": ("estimates", "tests", "time_effects", "other_drugs"),
    "People, events and days": ("attrition", "cases", "counts"),
    "Pairs and their calibration": ("pairs", "calibrated", "calibration"),
    "Absolute risk, comparators, multiplicity": (
        "attributable",
        "comparators",
        "multiplicity",
    ),
    "Curves": ("curves", "curve_fits", "cross_validation"),
    "The end of observation": ("end_models", "time_to_end"),
    "Assumptions": ("diagnostics", "diagnostic_counts", "influence"),
    "Sensitivity analyses": ("analyses", "sensitivity"),
    "Checks and amendments": ("checklist", "cross_check", "amendments"),
}


def amendments(stored: StoredStudy) -> str:
    versions = stored.results["amendments"]
    if versions.empty:
        return blocks(_PLAN_HEADING, _NOT_LOCKED)
    first, later = versions.iloc[0], versions.iloc[1:]
    # Spaces let a hash break across lines.
    plan_hash = " ".join(wrap(first["plan_sha256"], 16))
    lock = sentences(
        f"The plan was locked with the SHA-256 hash {plan_hash}.",
        ledger_words(stored.results),
        declaration(stored.study),
        f"The author's note on the lock: {first['reason']}" if first["reason"] else "",
    )
    columns = {
        "No.": later["amendment"],
        "Change": later["changes"],
        "Reason": later["reason"],
        "After estimates": later["estimates_came_first"]
        .astype(bool)
        .map({True: "yes", False: "no"}),
        "Hash begins": later["plan_sha256"].str[:8],
    }
    caption = "Amendments to the plan, and whether the ledger held estimates before each."
    return blocks(
        _PLAN_HEADING,
        literal(lock),
        literal(f"{_CORRECTED} {first['changes']}") if first["changes"] else "",
        sentences(
            f"@tbl-amendments has the plan's {counted(len(later), 'amendment')}."
            if len(later)
            else "The plan has not been amended.",
            literal(post_hoc_words(stored.results)),
        ),
        table("amendments", caption, columns, {}) if len(later) else "",
    )


def provenance(stored: StoredStudy) -> str:
    versions = listed([f"{name} {version(package)}" for name, package in _PACKAGES.items()])
    files = {
        subject: ", ".join(f"{name}.csv" for name in names if len(stored.results[name]))
        for subject, names in _SOURCES.items()
    }
    files = {subject: names for subject, names in files.items() if names}
    return blocks(
        "## Provenance {#provenance}",
        literal(
            f"The analysis ran in sccs-core {version('sccs-core')}, with {versions}. Its seed was "
            f"{stored.study.seed}. The folder tables, beside this report, holds every number "
            + ("that may be released." if stored.study.small_cells else "at full precision.")
        ),
        "@tbl-provenance says which file holds which numbers. Their rows have the same names as in "
        "this report. A run that reaches its end seals its results, in a manifest and a ledger. To "
        "see whether this report is sealed and unchanged, give its folder to the command "
        "`sccs verify`.",
        table(
            "provenance",
            "Where the numbers are stored.",
            {"Numbers of": files, "Files": files.values()},
            {},
        ),
    )
