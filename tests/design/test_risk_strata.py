"""Which doses have the control windows, and a stratum for each dose."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, fitted, refusal
from support.fault import copy_of

from sccs_core import SCCS


@pytest.mark.parametrize(
    "interval", [{"control_of": "last"}, {"control_of": "first", "control": [[-20, -1]]}]
)
def test_both_doses_share_the_control_window_of_one(interval, tmp_path):
    rows = fitted(copy_of("scri-two-doses", tmp_path, population={"risk_interval": interval}))
    assert rows[["ri", "lower", "upper"]].round(2).to_numpy().tolist() == [[3.0, 1.7, 5.28]] * 2


def test_a_stratum_for_each_dose_needs_a_control_for_each(tmp_path):
    interval = {"control_of": "last", "strata": "dose"}
    path = copy_of("scri-two-doses", tmp_path, population={"risk_interval": interval})
    assert "leaves the other doses nothing" in " ".join(refusal(path).split())


@pytest.mark.parametrize("control", [(15, 42), (-30, -5)])
def test_each_day_goes_to_the_dose_whose_window_labels_it(control):
    rng, count = np.random.default_rng(0), 150
    doses = np.cumsum(rng.integers(5, 50, (3, count)), axis=0)
    table = pd.DataFrame(dict(zip("abc", doses, strict=True)))
    table = table.assign(case=range(count), start=0, end=140, event=rng.integers(0, 141, count))
    study = SCCS(
        table,
        columns=COLUMNS,
        exposures={"vax": {"start": list("abc"), "windows": {"risk": [1, 14]}}},
        population={"risk_interval": {"exposure": "vax", "control": [control], "strata": "dose"}},
    )
    expected = set()
    for case in table.itertuples():
        owner = {
            day: (dose, label)
            for label, (first, last) in (("baseline", control), ("risk", (1, 14)))
            for dose in (case.a, case.b, case.c)
            for day in range(max(dose + first, 0), min(dose + last, 140) + 1)
        }
        dose, _ = owner.get(case.event, (None, None))
        expected |= {(case.case, day, label) for day, (of, label) in owner.items() if of == dose}
    assert expected == {
        (int(row.case_id), day, row.vax)
        for row in study.intervals().itertuples()
        for day in range(row.first_day, row.last_day + 1)
    }
