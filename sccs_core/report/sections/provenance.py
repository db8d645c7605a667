"""Where the report's numbers come from."""

from importlib.metadata import version

from sccs_core.report.markdown import blocks, literal, table
from sccs_core.report.stored import StoredStudy
from sccs_core.text import listed

_PACKAGES = {"NumPy": "numpy", "SciPy": "scipy", "pandas": "pandas", "statsmodels": "statsmodels"}
_SOURCES = {
    "Relative incidences and tests": ("estimates", "tests", "time_effects", "other_drugs"),
    "People, events and days": ("attrition", "cases", "counts"),
    "Pairs and their calibration": ("pairs", "calibrated", "calibration"),
    "Absolute risk, comparators and adjusted p-values": (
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
