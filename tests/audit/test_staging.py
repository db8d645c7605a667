"""What a reproduction is given to read: a bundle's files, the reviewer's, or a server."""

import io
import json
from functools import partial

import pytest
from support import cases, write_study
from support.database import EXAMPLE, database_study

from sccs_core.audit.bundles.archive import Files
from sccs_core.audit.bundles.reproduction import stage
from sccs_core.audit.runs.manifest import Manifest, portable_study, roles_of
from sccs_core.errors import SccsError
from sccs_core.pipeline.jobs import fits
from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.project import Project
from sccs_core.study.plan import load_plan, plan_to_json

SERVER = {"connection_variable": "THEIR_SECRET", "release": "claims 1"}


def staged(study, folder, members=None, data=(), variable=None, is_trusted=False):
    record = Project([study], folder, "pandoc").record(Layout(folder, study.stem))
    contents = {f"study/{study.name}": portable_study(study, record.plan)} | (members or {})
    files = Files({name: partial(io.BytesIO, content) for name, content in contents.items()})
    folder.mkdir()
    return stage(files, Manifest.of(record.basis, {}, folder), folder, data, variable, is_trusted)


def extracted(study, folder):
    folder.mkdir()
    (folder / "plan").write_text(plan_to_json(load_plan(study)))
    fits.extract(folder / "plan", folder / "extract", folder / "record")
    return json.loads((folder / "record").read_text())


def test_the_reviewer_s_file_is_found_and_other_data_are_said_to_be(tmp_path):
    study, mine = write_study(tmp_path, cases()), tmp_path / "mine"
    for name, seed in (("old", 1), ("right", 0), ("older", 2)):
        (mine / name).mkdir(parents=True)
        cases(seed=seed).to_csv(mine / name / "study.csv", index=False)
    assert staged(study, tmp_path / "a", data=[mine]).other_data == []
    assert (tmp_path / "a/study/data/study.csv").samefile(mine / "right/study.csv")
    assert staged(study, tmp_path / "b", data=[mine / "old"]).other_data == ["data/study.csv"]
    with pytest.raises(SccsError, match="Several files could be"):
        staged(study, tmp_path / "c", data=[mine / "old", mine / "older"])


def test_a_server_is_read_only_through_the_variable_that_the_reviewer_names(tmp_path):
    study = database_study(tmp_path, SERVER)
    with pytest.raises(SccsError, match="--connection-variable"):
        staged(study, tmp_path / "a")
    plan = load_plan(staged(study, tmp_path / "b", variable="MINE").study_file)
    assert plan["primary"].data.database.connection_variable == "MINE"


def test_a_database_comes_from_the_extract_or_the_reviewer(tmp_path, monkeypatch):
    study = database_study(tmp_path, EXAMPLE)
    original = extracted(study, tmp_path / "first")
    theirs = {
        f"study/data/{EXAMPLE.name}/{file.name}": file.read_bytes() for file in EXAMPLE.iterdir()
    }
    with pytest.raises(SccsError, match="with --data"):
        staged(study, tmp_path / "a", theirs)
    from_reviewer = staged(study, tmp_path / "b", data=[EXAMPLE])
    assert extracted(from_reviewer.study_file, tmp_path / "second")["sha256"] == original["sha256"]

    parts = {f"extract/{file.name}": file.read_bytes() for file in tmp_path.glob("first/extract/*")}
    bundled = staged(database_study(tmp_path, SERVER), tmp_path / "c", parts)
    for name, value in bundled.environment.items():
        monkeypatch.setenv(name, value)
    assert extracted(bundled.study_file, tmp_path / "third") == original


def authored(folder):
    """A study with a notebook and a section, and the members of its bundle."""
    (folder / "text/images").mkdir(parents=True)
    (folder / "text/context.md").write_text("![A map](images/map.png)")
    (folder / "text/images/map.png").write_bytes(b"map")
    (folder / "mine.py").write_text("print(1)")
    report = {"notebook": "mine.py", "sections": [{"title": "A", "file": "text/context.md"}]}
    study = write_study(folder, cases(), report=report)
    roles = roles_of(study, load_plan(study))
    del roles[study.name]
    return study, {f"study/{name}": path.read_bytes() for name, (_, path) in roles.items()}


def test_a_bundled_notebook_is_staged_only_if_it_is_trusted(tmp_path):
    study, members = authored(tmp_path)
    doubted = staged(study, tmp_path / "a", members)
    assert doubted.unrun_notebook == "mine.py"
    assert load_plan(doubted.study_file)["primary"].report.notebook is None
    assert not list((tmp_path / "a").rglob("mine.py"))

    trusted = staged(study, tmp_path / "b", members, is_trusted=True)
    report = load_plan(trusted.study_file)["primary"].report
    assert report.notebook == tmp_path / "b/study/report/notebook/mine.py"
    assert report.notebook.read_text() == "print(1)"
    assert (report.sections[0].file.parent / "images/map.png").read_bytes() == b"map"


def test_a_bundled_report_reads_no_file_of_the_reviewer(tmp_path):
    study, members = authored(tmp_path)
    text = portable_study(study, load_plan(study))
    members["study/study.yaml"] = text.replace(b"report/section-1/", b"../../text/")
    with pytest.raises(SccsError, match="outside the bundle"):
        staged(study, tmp_path / "a", members)
