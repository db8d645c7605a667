"""Era windows and monthly splines against OHDSI's SelfControlledCaseSeries."""

from collections import defaultdict

import numpy as np
from support import ohdsi
from support.ohdsi import drugs_in, each_case, formatted_cases, study_of

from sccs_core.design import time_bases
from sccs_core.design.model_design import ModelDesign

pytestmark = ohdsi.marks


@each_case("intervals")
def test_eras_into_days_and_outcomes(case):
    given, expected = case["input"], case["expected"]
    cases, drugs = given["cases"], drugs_in(given["cases"])
    whole = formatted_cases(study_of(given | {"control_window": None}, drugs), cases).series
    age = np.array([case["age_days_at_origin"] for case in cases])[whole.periods.person]
    spans = (
        whole.identifiers[whole.periods.person],
        whole.periods.start - age,
        whole.periods.end - age,
    )
    assert sorted(zip(*spans, strict=True)) == sorted(
        (span["case"], span["first_day"], span["last_day"]) for span in expected["spans"]
    )

    data = formatted_cases(study_of(given, drugs), cases)
    data = ohdsi.with_probe(data, 0 if given["control_window"] else given["end_probe_days"])
    ours = dict(zip(whole.identifiers[data.cells.person], ohdsi.rows_by_stratum(data), strict=True))
    theirs = {
        number: ohdsi.expected_rows(row for row in expected["rows"] if row["case"] == number)
        for number in {row["case"] for row in expected["rows"]}
    }
    if given["control_window"]:
        # Upstream keeps some cases that the design leaves with no event, or nothing to compare.
        theirs = {
            number: rows
            for number, rows in theirs.items()
            if len(rows) > 1 and any(events for _, events in rows.values())
        }
    assert {number: rows for number, rows in ours.items() if len(rows) > 1} == theirs


@each_case("splines")
def test_knots_and_monthly_values(case):
    given, expected = case["input"], case["expected"]
    study = study_of(given, drugs_in(given["cases"]))
    data = formatted_cases(study, given["cases"])
    if count := given["age_knots"]:
        knots = time_bases.age_knots(data.series, count)
        np.testing.assert_allclose(knots, expected["age_knot_days"], rtol=0, atol=1e-8)
    if count := given["season_knots"]:
        np.testing.assert_allclose(time_bases.season_knots(count), expected["season_knots"])
    if count := given["calendar_knots"]:
        knots = time_bases.calendar_knots(data.series, count, study.population.calendar_spans)
        months = [
            (period_knots + 12 * 1970).tolist() for period_knots in knots if len(period_knots)
        ]
        assert months == expected["calendar_knot_months"]

    cells, design = data.cells, ModelDesign(data, data.cells, "common").matrix
    splines = sum(name.startswith(("age_", "season_", "calendar_")) for name in expected["columns"])
    windows = [cells.where(ohdsi.patterns(data)[name]) for name in expected["columns"][splines:]]
    assert design.shape[1] == len(expected["columns"])
    values = np.column_stack([design[:, len(windows) :], *windows])
    (stratum,) = np.flatnonzero(data.series.identifiers[cells.person] == 1)
    theirs = expected["rows_of_case_1"]
    found = defaultdict(lambda: np.zeros(2))
    for cell in cells.days[[stratum]].indices:
        distance = np.abs(np.array([row["values"] for row in theirs]) - values[cell]).max(axis=1)
        assert distance.min() < 1e-9
        found[distance.argmin()] += cells.days[stratum, cell], cells.events[stratum, cell]
    assert [found[place].tolist() for place in range(len(theirs))] == [
        [row["days"], row["outcomes"]] for row in theirs
    ]
