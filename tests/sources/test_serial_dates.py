"""A spreadsheet's serial numbers do not pass for days in silence."""

import numpy as np
from support import cases, refusal, sccs, write_study

TIMES = ["start", "end", "event", "vax"]


def shifted(days):
    table = cases()
    return table.assign(**{name: table[name] + days for name in TIMES})


def test_they_get_a_warning_and_old_ages_do_not(tmp_path):
    for days, is_warned in ((44_197, True), (90 * 365, False)):
        run = sccs("check", write_study(tmp_path, shifted(days)))
        assert run.exit_code == 0
        assert ("serial numbers" in " ".join(run.stderr.split())) == is_warned


def test_beside_dates_they_are_refused_with_the_cure(tmp_path):
    table = shifted(44_197)
    dates = {name: np.datetime64("1899-12-30") + table[name].to_numpy() for name in TIMES[:3]}
    message = " ".join(refusal(write_study(tmp_path, table.assign(**dates))).split())
    assert "column 'vax': it seems to hold a spreadsheet's serial numbers" in message
    assert "1 problem" in message
