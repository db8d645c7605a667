import re

from sccs_core.pipeline.checked_job import checked
from sccs_core.pipeline.layout import (
    CHECKS_PLAN,
    DESCRIPTION_PLAN,
    EXTRACT,
    EXTRACTION_RECORD,
    INDEX,
    LOCK,
    REPORT_PLAN,
    Index,
    Layout,
)
from sccs_core.pipeline.project import Project
from sccs_core.pipeline.trail import Trail
from sccs_core.study.plan import PRIMARY

project = Project.from_config(config)
study_paths = Layout(project.results)
# A pair with a report of its own takes the same rules as a study, within its folder.
paths = Layout(project.results, pair="{pair}")
index = Index(project.results, project.reports(with_pairs=False))
trail = Trail(project, workflow, ancient)
STEP = trail.step


wildcard_constraints:
    study="|".join(map(re.escape, project.plans)),
    analysis="[^/]+",
    pair="(?:pairs/[^/]+/)?",
    part="(?:pairs/[^/]+/)?[^/]+",
    fingerprint="[0-9a-f]+",


rule reports:
    """Every study's reports, and the index of several studies."""
    input:
        project.reports(),
        index.targets(),
        project.tables(),
        project.seals("reports"),


rule tables:
    """The result tables alone."""
    input:
        project.tables(),
        project.seals("tables"),


rule intervals:
    """Each analysis's concatenated intervals, which are patient-level data."""
    input:
        project.interval_tables(),


include: "rules/format.smk"
include: "rules/fit.smk"
include: "rules/check.smk"
include: "rules/report.smk"
include: "rules/audit.smk"
include: "rules/validation.smk"
