"""How the sensitivity analyses are shared out among jobs, and how a long job shows itself."""

import re
import time
from types import SimpleNamespace

from support import cases, write_study

from sccs_core import progress
from sccs_core.pipeline.jobs import checks, fits
from sccs_core.pipeline.parts import SHARED_JOBS, sensitivity_jobs
from sccs_core.pipeline.stage_files import read_stage
from sccs_core.pipeline.stored_data import read_run
from sccs_core.study.plan import load_plan, plan_to_json


def test_each_analysis_has_one_job_and_a_costly_one_has_its_own(tmp_path, monkeypatch):
    settings = {"variants": ["semiparametric"], "sensitivity": {"skip": ["smooth_exposure"]}}
    plan = load_plan(write_study(tmp_path, cases(), age={"cuts": [200]}, **settings))
    plan_file, data = tmp_path / "plan", tmp_path / "data"
    plan_file.write_text(plan_to_json({"primary": plan["primary"]}))
    fits.format(plan_file, data, tmp_path / "counts")
    plan_file.write_text(plan_to_json(plan))
    monkeypatch.setattr(checks, "run_analysis", lambda *_, **__: {})
    shares = {}
    for job in sensitivity_jobs(plan["primary"]):
        checks.sensitivity(plan_file, data, tmp_path / f"sensitivity-{job}.json")
        shares[job] = [name for name, _ in read_stage(tmp_path / f"sensitivity-{job}.json")]
    due = [analysis.name for analysis in checks.due_analyses(plan, read_run(data))]
    assert sorted(name for share in shares.values() for name in share) == sorted(due)
    assert (shares["firth"], shares["semiparametric"]) == (["firth"], ["semiparametric"])
    assert "smooth_exposure" not in shares
    assert all(shares[job] for job in SHARED_JOBS)


def test_long_work_shows_its_latest_note_and_quick_work_is_silent(monkeypatch):
    with progress.shown("Quick", quiet_seconds=3_600):
        pass
    said, written = "", []
    monkeypatch.setattr("sys.stderr", SimpleNamespace(write=written.append, flush=lambda: None))
    progress.note("fitting, 40%")
    with progress.shown("Long", quiet_seconds=0):
        while not said:
            time.sleep(0.01)
            said = "".join(written)
    progress.note("")
    assert re.fullmatch(r"Long: fitting, 40% \(\d+ s\) \.\.\.\n", said)
