"""`sccs protocol`: the plan as a document, without any data."""

import re
import shutil
import subprocess

import docx
import pytest
from PIL import Image
from support import COLUMNS, RISK, ROOT, cases, sccs, write_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.audit.plan.lock import Lock
from sccs_core.report.labels import Labels
from sccs_core.study.plan import load_plan
from sccs_core.wording.tense import as_plan


def protocol(study, ending="md"):
    output = study.with_name(f"plan.{ending}")
    run = sccs("protocol", study, "--output", output)
    assert run.exit_code == 0, run.output
    return output.read_text("utf-8").replace("\\", "") if ending in ("md", "html") else output


def tables(markdown):
    """The cells of each table's rows, by its headings."""
    found = (block.split("\n") for block in re.findall(r"(?m)(?:^\|.*\n)+", markdown))
    cells = ([[cell.strip() for cell in row.split("|")[1:-1]] for row in rows] for rows in found)
    return {tuple(rows[0]): rows[2:-1] for rows in cells}


@pytest.mark.parametrize("name", ["drug", "stroke", "database"])
def test_an_example_needs_no_data_and_has_no_machine_text_or_past_tense(tmp_path, name):
    study = tmp_path / "study.yaml"
    shutil.copy(ROOT / f"config/studies/{name}.yaml", study)
    main, appendix = protocol(study).split("## Appendix")
    main = re.sub(r"\(plan-figures/.*", "", main)
    assert not re.findall(r"\w+_\w+|\b[AR]\d{1,2}\b|[{}]|\b[a-z]{2,}\.[a-z]{2,}", main)
    methods = main.partition("### Data and analysis")[2].partition("##")[0]
    assert not re.findall(r"\b(?:was|were|had|came|took)\b.*", methods + appendix.split("###")[1])
    plan = load_plan(study)
    if not plan["primary"].pairs:
        assert all(Labels(plan)("analysis", key).lower() in main.lower() for key in DEFAULTS)


def test_the_hash_and_the_shells_are_those_of_the_final_report(tmp_path):
    windows = {"pre": [-14, -1], "early": [0, 13], "late": [14, 41]}
    study = write_study(
        tmp_path,
        data={"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "a", 2: "b"}},
        exposures={"vax": RISK["vax"] | {"windows": windows}},
        age={"cuts": [250]},
        headline={"window": "early", "event_type": "b"},
        **NO_DEFAULTS,
    )
    planned = protocol(study)
    assert "- B, each exposure, days 0 to 13." in planned
    sccs("lock", study, "--results", tmp_path / "results")
    cases(200, types=2).to_csv(tmp_path / "study.csv", index=False)
    report, sha256 = report_text(stored(study)), Lock.beside(study).versions[0].sha256
    assert sha256 in planned
    assert sha256 in report
    shells, results = tables(planned.partition("## Table shells")[2]), tables(report)
    assert len(shells) == 4
    for headings, rows in shells.items():
        names = 3 if "Window" in headings else 1
        rows = [row for row in rows if not row[0].endswith("if any")]
        if "Assumption" in headings:
            # The report names a further condition that was met in a sentence, and not in a row.
            assert "enough events to detect" in report
            rows = [row for row in rows if row[0] != "The study has enough events"]
        for shell, row in zip(rows, results[headings], strict=True):
            assert " ".join(row[:names]).startswith(" ".join(shell[:names]))


def test_a_missing_code_list_leaves_a_draft_without_a_hash(tmp_path):
    codes = {"fall": {"table": {"file": "codes.csv", "column": "code"}}}
    data = {"columns": COLUMNS | {"event_type": "code"}, "event_codes": codes}
    study = write_study(tmp_path, data=data)
    draft = protocol(study)
    assert "Still to come:** codes.csv" in draft
    assert not re.search("[0-9a-f]{64}", draft)
    (tmp_path / "codes.csv").write_text("code\nW01\nW19\n")
    assert "identified by the codes W01 and W19" in protocol(study)


def test_a_plan_that_has_left_its_lock_says_so(tmp_path):
    sccs("lock", write_study(tmp_path), "--results", tmp_path / "results")
    assert "differs from the plan that is locked" in protocol(write_study(tmp_path, events="first"))


def test_the_authors_words_and_look_reach_each_format(tmp_path):
    (tmp_path / "why.md").write_text("As [@smith] found. See @fig-design and @fig-flow.")
    (tmp_path / "works.bib").write_text(
        "@article{smith, author={Smith, Ann}, title={Fever}, journal={Vaccine}, year={2020}}"
    )
    Image.new("RGB", (60, 20)).save(tmp_path / "logo.png")
    template = docx.Document()
    template.sections[0].header.paragraphs[0].text = "Our institute"
    template.save(tmp_path / "house.docx")
    sections = [
        {"title": "Why", "file": "why.md", "after": "rationale"},
        {"title": "Outlook", "file": "not-written-yet.md"},
    ]
    report = {"sections": sections, "bibliography": "works.bib", "logo": "logo.png"}
    report |= {"word_template": "house.docx", "labels": {"vax": "doses that were given"}}
    author = {"question": "Does <b>it</b> *matter*?", "conclusion": "It did."}
    study = write_study(tmp_path, report=report, author=author)
    word = docx.Document(protocol(study, "docx"))
    assert word.sections[0].header.paragraphs[0].text == "Our institute"
    assert len(word.inline_shapes) == 2
    texts = ["\n".join(paragraph.text for paragraph in word.paragraphs)]
    if shutil.which("pdftotext"):
        texts.append(subprocess.check_output(["pdftotext", protocol(study, "pdf"), "-"], text=True))
    for text in (" ".join(text.split()) for text in texts):
        assert author["question"] in text
        assert "will be doses that were given" in text
        assert "See Figure 1 and a figure of the final report" in text
        assert "Fever" in text
        assert "It did." not in text
    assert "Does &lt;b&gt;it" in protocol(study, "html")
    for name, message in {"house.docx": "study's own files", "plan.txt": "ends in .html"}.items():
        refused = sccs("protocol", study, "--output", tmp_path / name)
        assert (refused.exit_code, message in refused.stderr) == (2, True)


def test_only_main_clauses_go_into_the_future():
    past = "Where it was precise, it was not used. Those that were joined were \u201cwas\u201d."
    future = (
        "Where it is precise, it will not be used. Those that are joined will be \u201cwas\u201d."
    )
    assert as_plan(past) == future
