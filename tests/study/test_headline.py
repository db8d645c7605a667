"""`headline` is checked before fitting, is part of the plan, and refits nothing."""

import pytest
from support import COLUMNS, cases, refusal, sccs, write_study

from sccs_core.audit.plan.lock import changes, meaning_of
from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import CHECKS_PLAN
from sccs_core.pipeline.parts import content_of, part_of
from sccs_core.study.plan import load_plan, pair_plan
from sccs_core.study.sections.pairs import pairs_of

WINDOWS = {"pre": [-14, -1], "early": [0, 13], "late": [14, 27]}
EXPOSURES = {
    "vax": {"start": "vax", "windows": WINDOWS, "doses": "separate", "by": "sex"},
    "drug": {"start": "start", "windows": {"on": [0, 60]}},
    "flu": {"start": "start", "windows": {"ill": [90, 99]}, "role": "adjuster"},
}
TYPES = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "rash", 2: "fever"}}


def study(folder, headline, table=None, **settings):
    settings = {"exposures": EXPOSURES, "data": TYPES} | settings
    return write_study(folder, table, headline=headline, **settings)


@pytest.mark.parametrize(
    ("finding", "message"),
    [
        ({"exposure": "vaks"}, "Did you mean 'vax'?"),
        ({"exposure": "flu"}, "adjuster"),
        ({"exposure": "vax", "window": "earl"}, "Did you mean 'early'?"),
        ({"exposure": "drug", "window": "early"}, "Did you mean 'on'?"),
        ({"window": "pre"}, "is no finding"),
        ({"exposure": "drug", "dose": 2}, "doses: separate"),
        ({"event_type": "rush"}, "Did you mean 'rash'?"),
        ({"event_type": "all"}, "model: common"),
        ({"analysis": "men"}, "Did you mean 'primary'?"),
        ({"level": "high"}, "Give the exposure a level"),
        ({"exposure": "drug", "subgroup": {"sex": "F"}}, "under the exposure's by"),
    ],
)
def test_a_finding_that_the_study_cannot_give_is_refused(tmp_path, finding, message):
    with pytest.raises(SccsError, match="entry 2 of headline") as error:
        load_plan(study(tmp_path, [{"exposure": "vax"}, finding]))
    assert message in str(error.value)


def test_the_check_finds_what_only_the_data_tell(tmp_path):
    table = cases(types=2)
    path = study(tmp_path, {"exposure": "vax", "dose": 1, "subgroup": "sex=F"}, table)
    assert sccs("check", path).exit_code == 0
    message = refusal(study(tmp_path, [{"dose": 1}, {"dose": 2}, {"subgroup": {"sex": "f"}}]))
    assert [f"Entry {number} " in message for number in (1, 2, 3)] == [False, True, True]


def test_a_change_is_an_amendment_and_changes_no_fit(tmp_path):
    before, after = (load_plan(study(tmp_path, [{"window": name}])) for name in ("early", "late"))
    (change,) = changes(meaning_of(before), meaning_of(after))
    assert change.startswith("headline from")
    for part in ("primary", CHECKS_PLAN):
        assert content_of(part_of(before, part)) == content_of(part_of(after, part))


def test_a_pair_keeps_its_own_findings_and_a_control_is_none(tmp_path):
    pairs = [{"outcomes": "rash"}, {"outcomes": "fever", "true_ri": 1}]
    screen = load_plan(study(tmp_path, [{"exposure": "drug", "event_type": "rash"}], pairs=pairs))
    kept = {
        pair.name: len(pair_plan(screen, pair)["primary"].headline)
        for pair in pairs_of(screen["primary"])[:2]
    }
    assert kept == {"vax and rash": 0, "drug and rash": 1}
    with pytest.raises(SccsError, match="no pair of interest"):
        load_plan(study(tmp_path, [{"event_type": "fever"}], pairs=pairs))
