"""The workflow's steps as far as the tables, in this process and without Snakemake."""

import tempfile
from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.pipeline.jobs import checks as check_steps
from sccs_core.pipeline.jobs import database as database_steps
from sccs_core.pipeline.jobs import fits as steps
from sccs_core.pipeline.jobs import pairs as pair_steps
from sccs_core.pipeline.layout import CHECKS_PLAN, SENSITIVITY_JOBS
from sccs_core.pipeline.project import part_of
from sccs_core.report.layouts import sections
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import load_plan, plan_to_json

NO_DEFAULTS = {"sensitivity": {"defaults": False}}


def stored(path, folder=None):
    """Writes `plan.json` and `tables` into the folder, which by default is the study file's."""
    plan, folder = load_plan(path), folder or path.parent
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    (folder / "plan.json").write_text(plan_to_json(plan))
    with tempfile.TemporaryDirectory() as scratch:
        parts = list(_parts(plan, Path(scratch)))
        lock = Path(scratch) / "lock"
        lock.write_bytes(Lock.beside(path).content)
        steps.tables(folder / "plan.json", lock, folder / "tables", *parts)
    return StoredStudy.load(folder / "plan.json", folder)


def report_text(study):
    return "\n\n".join(sections(study)).replace("\\", "")


def _parts(plan, work):
    for name in (*plan, CHECKS_PLAN):
        (work / name).mkdir()
        (work / name / "plan").write_text(plan_to_json(part_of(plan, name)))
    checks, data = work / CHECKS_PLAN / "plan", work / "primary" / "data"
    extract = [work / "_extract"] * bool(plan["primary"].data.database)
    for one in extract:
        database_steps.extract(checks, one, work / "extraction.json")
    if jobs := pair_steps.pair_jobs(plan):
        for job in range(1, len(jobs) + 1):
            pair_steps.fit_pairs(checks, work / f"pairs-{job}", *extract)
            yield work / f"pairs-{job}"
        return
    for own in (work / name for name in plan):
        steps.format(own / "plan", own / "data", own / "counts", *extract)
        steps.fit_all_types(own / "data", own / "all")
        steps.fit_each_type(own / "data", own / "each")
        yield from (own / "counts", own / "all", own / "each")
    check_steps.diagnose(checks, data, work / "diagnostics")
    check_steps.cross_check(data, work / "cross_check")
    yield from (work / "diagnostics", work / "cross_check")
    for job in range(1, SENSITIVITY_JOBS + 1):
        check_steps.sensitivity(checks, data, work / f"sensitivity-{job}", *extract)
        yield work / f"sensitivity-{job}"
