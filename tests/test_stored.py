"""What users stored with an earlier release still opens. Each folder is one set of formats."""

import json
import shutil
import zipfile

import numpy as np
import pytest
from support import ROOT, fitted, sccs

from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.jobs import Derivation, Derivations, hashes_of
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.manifest import MANIFEST, Manifest
from sccs_core.report.layouts import sections
from sccs_core.report.stored import StoredStudy

FOLDERS = sorted((ROOT / "tests/stored").iterdir())


@pytest.fixture(params=FOLDERS, ids=lambda path: path.name)
def folder(request, tmp_path):
    """The study, with its results as the bundle holds them."""
    folder = shutil.copytree(request.param, tmp_path / "study")
    zipfile.ZipFile(folder / "study.crate.zip").extractall(tmp_path / "opened")
    shutil.copytree(tmp_path / "opened/results", folder / "results/study")
    return folder


def results_in(folder):
    plan = json.loads((folder / "results/study/audit/plan.json").read_text("utf-8"))
    (folder / "plan.json").write_text(json.dumps(plan["analyses"]))
    return StoredStudy.load(folder / "plan.json", folder / "results/study")


@pytest.mark.parametrize("name", ["study.crate.zip", "results/study"])
def test_it_verifies_against_the_head_that_was_kept(folder, name):
    checked = sccs("verify", folder / name, "--head", (folder / "head.txt").read_text().strip())
    assert checked.exit_code == 0, checked.output


@pytest.mark.parametrize("name", ["study.crate.zip", "results/study"])
def test_only_the_first_formats_lack_a_proof_of_derivation(folder, name):
    is_first = Manifest.read(folder / "results/study" / MANIFEST).format == 1
    said = sccs("verify", folder / name).stdout
    assert ("carry no such proof" in said) == is_first
    assert ("Each output was made from the plan, data and code" in said) != is_first
    assert Lock.beside(folder / "study.yaml").is_from_first_release == is_first


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda path: path.name, indirect=True)
def test_the_records_of_its_jobs_still_vouch_for_the_results(folder):
    records = [Derivation.read(path) for path in (folder / "derivations").rglob("*.json")]
    fingerprints = {record.part: record.made_from for record in records}
    derivations = Derivations(folder / "results", folder, fingerprints)
    for name in ("study/tables/estimates.csv", "study/figures", "study/report.html"):
        assert derivations.vouches_for(name, hashes_of(folder / "results", name))


def test_the_study_file_gives_the_stored_estimates(folder):
    stored, refitted = results_in(folder).table("estimates"), fitted(folder / "study.yaml")
    columns = ["events", "person_days", "log_ri", "se"]
    np.testing.assert_allclose(refitted[columns], stored[columns].astype(float), rtol=1e-6)


def test_the_tables_still_make_a_report(folder):
    study = results_in(folder)
    assert f"{study.headline()['ri'].iloc[-1]:.2f}" in "".join(sections(study)).replace("\\", "")


def test_the_lock_still_matches_and_the_ledger_goes_on(folder):
    study, options = folder / "study.yaml", ("--results", folder / "results")
    before = Ledger(folder / "results/study").head
    assert sccs("lock", study, *options).exit_code == 0
    assert Ledger(folder / "results/study").head == before
    study.write_text(study.read_text() + "events: first\n")
    assert sccs("lock", study, *options, "--reason", "Clusters").exit_code == 0
    assert Ledger(folder / "results/study").head != before


def test_the_profiles_still_pool(folder):
    files = sorted(folder.glob("*.profiles.json"))
    pooled = sccs("pool", *files, "--output", folder / "pooled")
    assert (len(files), pooled.exit_code) == (2, 0), pooled.output
