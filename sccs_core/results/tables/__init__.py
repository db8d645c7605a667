"""The list of result tables. Storage, release and the workflow know no other."""

from sccs_core.results.tables import (
    analyses,
    characteristics,
    codes,
    conclusions,
    counts,
    curves,
    diagnostics,
    estimates,
    looks,
    methods,
    pairs,
    scan,
)
from sccs_core.results.tables.contract import by_name

TABLES = by_name(
    estimates.ESTIMATES,
    estimates.EXACT_COMPARISONS,
    estimates.TIME_EFFECTS,
    estimates.TESTS,
    estimates.COMPARATORS,
    counts.CASES,
    counts.COUNTS,
    counts.ATTRITION,
    characteristics.CHARACTERISTICS,
    codes.CODES,
    curves.CURVES,
    curves.CURVE_FITS,
    curves.CROSS_VALIDATION,
    methods.END_MODELS,
    methods.TIME_TO_END,
    methods.OTHER_DRUGS,
    diagnostics.DIAGNOSTICS,
    diagnostics.DIAGNOSTIC_COUNTS,
    diagnostics.INFLUENCE,
    diagnostics.CROSS_CHECK,
    scan.SCAN,
    scan.SCAN_DAYS,
    analyses.ANALYSES,
    analyses.AMENDMENTS,
    analyses.PLAN_CHANGES,
    analyses.CHANGES,
    analyses.SENSITIVITY,
    conclusions.CHECKLIST,
    conclusions.JOINT_COVARIANCES,
    conclusions.DOSES,
    conclusions.DOSES_STEPS,
    conclusions.ATTRIBUTABLE,
    conclusions.MULTIPLICITY,
    looks.LOOKS,
    pairs.PAIRS,
    pairs.CONTROL_PROFILES,
    pairs.CALIBRATED,
    pairs.CALIBRATION,
)


def written_tables() -> list[str]:
    return [name for name, table in TABLES.items() if table.written]
