"""The workflow's jobs as far as the tables, in this process and without Snakemake."""

import tempfile
from pathlib import Path

from sccs_core.analysis.description.characteristics import characteristics
from sccs_core.analysis.description.columns import read_described
from sccs_core.audit.plan.lock import Lock
from sccs_core.estimation.formatting import format_data
from sccs_core.pipeline.jobs import checks, description, fits, report
from sccs_core.pipeline.layout import CHECKS_PLAN, DESCRIPTION_PLAN, REPORT_PLAN
from sccs_core.pipeline.parts import pair_jobs, part_of, read_plan
from sccs_core.pipeline.stage_files import write_stage
from sccs_core.pipeline.stored_data import read_extract, read_run
from sccs_core.report.layouts import sections
from sccs_core.report.stored import StoredStudy
from sccs_core.sources.omop.extract import extract_for
from sccs_core.study.description import described
from sccs_core.study.plan import load_plan, plan_to_json
from sccs_core.study.sections.pairs import reported_pairs

NO_DEFAULTS = {"sensitivity": {"defaults": False}}


def stored(path, folder=None):
    """Writes `plan.json` and `tables` into the folder, which by default is the study file's."""
    screen, folder = load_plan(path), folder or path.parent
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        (work / "lock").write_bytes(Lock.beside(path).content)
        extract = [work / "_extract"] if screen["primary"].data.is_extracted else []
        for pair in ("", *reported_pairs(screen["primary"])):
            plan, tables = part_of(screen, pair + REPORT_PLAN), folder / pair / "tables"
            tables.mkdir(parents=True, exist_ok=True)
            (folder / pair / "plan.json").write_text(plan_to_json(plan))
            if extract and not pair:
                fits.extract(folder / "plan.json", *extract, work / "extraction.json")
            parts = _parts(plan, work / pair, extract)
            write = report.pair_tables if pair else report.tables
            write(folder / "plan.json", work / "lock", tables, *parts)
    return StoredStudy.load(folder / "plan.json", folder)


def stored_pairs(study):
    """The pairs of a stored screen that have their own tables."""
    folders = [study.folder / pair for pair in reported_pairs(study.study)]
    return [StoredStudy.load(folder / "plan.json", folder) for folder in folders]


def report_text(study):
    return "\n\n".join(sections(study)).replace("\\", "")


def _parts(plan, work, extract):
    for name in (*plan, CHECKS_PLAN, DESCRIPTION_PLAN):
        (work / name).mkdir(parents=True)
        (work / name / "plan").write_text(plan_to_json(part_of(plan, name)))
    checks_plan, data = work / CHECKS_PLAN / "plan", work / "primary" / "data"
    if jobs := pair_jobs(plan):
        for job in range(1, len(jobs) + 1):
            checks.fit_pairs(checks_plan, work / f"pairs-{job}", *extract)
            yield work / f"pairs-{job}"
        return
    for folder in (work / name for name in plan):
        fits.format(folder / "plan", folder / "data", folder / "counts", *extract)
        fits.fit_all_types(folder / "data", folder / "all")
        fits.fit_each_type(folder / "data", folder / "each")
        yield from (folder / "counts", folder / "all", folder / "each")
    checks.diagnose(checks_plan, data, work / "diagnostics", *extract)
    checks.cross_check(data, work / "cross_check")
    description.describe(work / DESCRIPTION_PLAN / "plan", data, work / "description", *extract)
    yield from (work / "diagnostics", work / "cross_check", work / "description")
    # In one go, since each of the workflow's jobs would fit the primary model again.
    settings = read_plan(checks_plan)
    primary = read_run(data, source=read_extract(extract[0] if extract else None))
    tables = checks.sensitivity_tables(checks.due_analyses(settings, primary), settings, primary)
    write_stage(tables, work / "sensitivity")
    yield work / "sensitivity"


def description_of(path):
    """Table 1 before any rule of release, without a fit."""
    plan = load_plan(path)
    study, names = plan["primary"], described(plan)
    extract = extract_for([study]) if study.data.database else None
    return characteristics(
        format_data(study, extract), names, read_described(study, names, extract)
    )
