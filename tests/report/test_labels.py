"""The words for names, and `report.labels`."""

import pandas as pd
import pytest
from support import COLUMNS, cases, refusal, sccs, write_study
from support.database import database_study
from support.plain_words import main_text
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.errors import SccsError
from sccs_core.report.label_keys import check_labels
from sccs_core.report.labels import BUILT_IN, Labels
from sccs_core.report.markdown import blocks
from sccs_core.report.sections.methods.text import methods
from sccs_core.report.sections.sensitivity import sensitivity_details
from sccs_core.study.plan import load_plan
from sccs_core.wording.names import capitalised
from sccs_core.wording.reasons import for_reader

WINDOWS = {
    "pre": [-28, -1],
    "1-7": [1, 7],
    "acute_phase": [8, 14],
    "rest": [15, "end"],
    "washout": ["end+1", "end+30"],
}
DRUG = {"mRNA-1273": {"start": "vax", "end": "stop", "windows": WINDOWS, "by": "sex"}}


def study_file(folder, labels, **settings):
    table = cases().assign(stop=lambda rows: rows["vax"] + 40)
    return write_study(folder, table, exposures=DRUG, report={"labels": labels}, **settings)


def labels_of(folder, labels=None, **settings):
    return Labels(load_plan(study_file(folder, labels or {}, **settings)))


def test_names_become_words(tmp_path):
    label = labels_of(tmp_path, secondary={"men_under_40": {"events": "first"}})
    assert [label("window", name, "mRNA-1273") for name in WINDOWS] == [
        "28 days before exposure",
        "days 1 to 7",
        "acute phase",
        "day 15 to end of exposure",
        "days 1 to 30 after exposure ends",
    ]
    assert capitalised(label("analysis", "men_under_40")) == "Men under 40"
    assert capitalised(label("exposure", "mRNA-1273")) == "mRNA-1273"
    assert label.subgroup("sex=a, b") == "sex a, b"


def test_a_window_is_described_as_its_analysis_defines_it(tmp_path):
    wider = {"exposures": {"mRNA-1273": {"windows": {"pre": [-60, -31]}}}}
    label = labels_of(tmp_path, analyses={"wider": wider})
    assert label("window", "pre", "mRNA-1273", "wider") == "31 to 60 days before exposure"


def test_all_that_is_built_in_has_a_label_of_its_own(tmp_path):
    label = labels_of(tmp_path)
    for kind, names in BUILT_IN.items():
        labels = {label(kind, name) for name in names}
        assert len(labels) == len(names)
        assert not any("_" in words or words in names for words in labels)


def test_the_most_specific_key_wins_and_a_name_of_the_study_is_not_ours(tmp_path):
    chosen = {"pre": "before", "mRNA-1273": {"pre": "run-up"}, "washout": "after stopping"}
    label = labels_of(tmp_path, chosen | {"sex": {"F": "women"}, "dose 3": "booster"})
    assert (label("window", "pre"), label("window", "pre", "mRNA-1273")) == ("before", "run-up")
    assert label("window", "washout", "mRNA-1273") == "after stopping"
    assert label("analysis", "washout") == DEFAULTS["washout"].label
    assert (label.subgroup("sex=F"), label("dose", 3, "mRNA-1273")) == ("women", "booster")
    check_labels(label.plan)


@pytest.mark.parametrize(
    ("key", "nearest"),
    [("mRNA1273", "mRNA-1273"), ("frith", "firth"), ("sex.f", "sex.F"), ("itemA1", "item.A1")],
)
def test_a_label_for_nothing_is_named_with_the_nearest_name(tmp_path, key, nearest):
    message = refusal(study_file(tmp_path, {key: "words"}))
    assert f"nothing called {key!r}. Did you mean '{nearest}" in message


def test_event_types_that_only_the_data_list_can_have_labels(tmp_path):
    def study(name):
        data = {"columns": COLUMNS | {"event_type": "type"}}
        return write_study(tmp_path, cases(types=2), data=data, report={"labels": {name: "bleed"}})

    assert sccs("check", study(2)).exit_code == 0
    assert "nothing called '3'" in refusal(study(3))


def test_a_database_is_not_extracted_to_check_a_label(tmp_path):
    def check(labels):
        check_labels(load_plan(database_study(tmp_path, report={"labels": labels})))

    check({"sex": {"female": "women"}})
    with pytest.raises(SccsError, match=r"Did you mean 'sex\.female'"):
        check({"sex": {"femal": "women"}})


def test_labels_are_text_and_change_no_table(tmp_path, monkeypatch):
    labels = {"mRNA-1273": "Spikevax *<b>* @home", "1-7": "the first week", "firth": "penalised"}
    only_firth = {"sensitivity": {"skip": [name for name in DEFAULTS if name != "firth"]}}
    plain = stored(study_file(tmp_path, {}, **only_firth), tmp_path / "plain")
    labelled = stored(study_file(tmp_path, labels, **only_firth), tmp_path / "labelled")
    for name, table in plain.results.items():
        pd.testing.assert_frame_equal(table, labelled.results[name])
    text = main_text(labelled, monkeypatch)
    assert labels["mRNA-1273"] in text
    assert labels["1-7"] in text
    assert "mRNA" not in text
    markdown = blocks(methods(labelled), sensitivity_details(labelled))
    assert "Spikevax \\*\\<b\\>\\* \\@home" in markdown
    assert "<b>" not in markdown
    assert "penalised" in markdown.lower()
    assert "Firth's correction" not in markdown.replace("\\", "")


def test_a_reason_loses_what_only_the_author_can_use():
    reason = "Events cluster (A5), e.g. by 1.5 times. It lacks ages. Give denominators.people."
    assert for_reader(reason) == "Events cluster, e.g. by 1.5 times. It lacks ages."


def test_a_study_without_event_types_can_name_its_outcome(tmp_path):
    report = {"labels": {"event_type.all": "intussusception"}}
    text = report_text(stored(write_study(tmp_path, cases(), report=report, **NO_DEFAULTS)))
    assert "Does the rate of intussusception change" in text
    assert "The outcome was intussusception." in text
