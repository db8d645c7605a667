"""Case formation and whole studies on OMOP tables, against OHDSI's SelfControlledCaseSeries."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln
from support import ohdsi
from support.ohdsi import each_case, in_model, study_of, with_probe

from sccs_core.arrays import distinct_rows, join_spans
from sccs_core.design import time_bases
from sccs_core.design.cells import cut
from sccs_core.design.factors import OTHER_DRUGS
from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.methods.solvers.solution import drug_rows
from sccs_core.sources.omop.extract import extract_for
from sccs_core.study.sections.diagnostics import Diagnostics

pytestmark = ohdsi.marks

STEPS = {
    "all": "Outcomes within observation",
    "study_periods": "Within the study period",
    "nesting": "Within the cohort",
    "first_outcome": "First events",
    "naive_period": "After a naive period",
    "age": "Within the ages",
    "sex": "With sex",
    "exposure_dates": "While ",
}


def assert_attrition(data, expected):
    """Before the last row, upstream's outcomes and days count some twice."""
    *steps, last = expected
    for step in steps:
        (people,) = data.attrition["people"][
            data.attrition["step"].str.startswith(STEPS[step["step"]])
        ]
        assert people == step["persons"], step["step"]
    cells, kept = data.cells, np.flatnonzero(in_model(data))
    ours = len(set(cells.person[kept])), cells.events[kept].sum(), cells.days[kept].sum()
    assert ours == (last["persons"], last["outcomes"], last["days_upstream"])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("omop")
    for name, rows in ohdsi.reference("omop_small")["tables"].items():
        pd.DataFrame(rows, dtype=object).to_csv(folder / f"{name}.csv", index=False)
    return folder


@each_case("omop_small")
def test_cases_from_tables(case, small):
    given, expected = case["input"], case["expected"]
    drugs = pd.read_csv(small / "drug_era.csv")["drug_concept_id"].unique().tolist()
    data = with_probe(format_data(study_of(given, drugs, small)), given["end_probe_days"])
    series, periods = data.series, data.series.periods
    first, last = periods.origin + periods.start, periods.origin + periods.end
    ours = {
        key: place
        for place, key in enumerate(
            zip(series.identifiers[periods.person], first, last, strict=True)
        )
    }
    theirs = {
        (
            expected_case["person_id"],
            ohdsi.day(expected_case["first_date"]),
            ohdsi.day(expected_case["last_date"]),
        ): expected_case
        for expected_case in expected["cases"]
    }
    assert sorted(ours) == sorted(theirs)
    observed = pd.read_csv(small / "observation_period.csv", index_col="observation_period_id")
    rows = ohdsi.rows_by_stratum(data)
    for key, expected_case in theirs.items():
        place, period = ours[key], observed.loc[expected_case["observation_period_id"]]
        start, end = (
            ohdsi.day(period[f"observation_period_{side}_date"]) for side in ("start", "end")
        )
        assert start - periods.origin[place] == expected_case["age_days_at_origin"]
        # Upstream's quirk is to leave the flag as it was where the drug's dates cut the end.
        administrative = expected_case["administrative_end"] or ("quirk" in case and key[2] < end)
        assert series.ended_early[place] == (not administrative)
        assert (rows[place] if in_model(data)[place] else {}) == ohdsi.expected_rows(
            expected_case["rows"]
        )
    assert_attrition(data, expected["attrition"])


@cache
def whole_studies():
    """With the one extract that serves them all, as in the workflow."""
    drugs = pd.read_csv(ohdsi.OMOP / "drug_era.csv.gz")["drug_concept_id"].unique().tolist()
    cases = ohdsi.reference("omop_studies")["cases"]
    studies = {case["id"]: study_of(case["input"], drugs, ohdsi.OMOP) for case in cases}
    return studies, extract_for(studies.values())


def totals(data):
    series = data.series.take(np.flatnonzero(in_model(data)))
    intervals = cut(series, data.factors)
    for name, pattern in ohdsi.patterns(data).items():
        in_pattern = np.all(
            [intervals.levels[key] == level for key, level in pattern.items()], axis=0
        )
        windows, *_ = join_spans(
            intervals.period[in_pattern], intervals.first[in_pattern], intervals.last[in_pattern]
        )
        people = len(set(series.periods.person[windows]))
        counts = (
            people,
            len(windows),
            intervals.days[in_pattern].sum(),
            intervals.events[in_pattern].sum(),
        )
        yield name, dict(zip(("persons", "windows", "days", "outcomes"), counts, strict=True))


def upstream_log_likelihood(solution):
    """It has terms in the days and the events of each pattern, which no estimate changes."""
    cells = solution.cells
    values = np.round(solution.design.matrix * 1e10).astype(np.int64).T
    pattern, _ = distinct_rows([*values, cells.levels.get(OTHER_DRUGS, values[0])])
    days, events = (matrix.tocoo() for matrix in (cells.days, cells.events))
    days, events = (
        pd.Series(matrix.data).groupby([matrix.row, pattern[matrix.col]]).sum()
        for matrix in (days, events)
    )
    # A case whose time is not cut has only the last of these terms, and upstream leaves it out.
    uncut = np.diff(cells.days.indptr)[events.index.get_level_values(0)] == 1
    constant = events * np.log(days[events.index]) - gammaln(events + 1) * ~uncut
    return solution.log_likelihood + constant.sum()


def assert_diagnostics(data, probe_days, expected):
    """Upstream passes whatever is no concern, and has no answer for a term that its model lacks."""
    passes = {name: expected[f"{name}_pass"] for name in ("pre_exposure", "end_probe")}
    passes = {name: passed for name, passed in passes.items() if passed is not None}
    passes["rarity"] = expected["rare_outcome"]["pass"]
    limits = Diagnostics(end_probe={"days": probe_days or None})
    study = data.study.model_copy(update={"diagnostics": limits})
    answers = diagnose(data, study, only=passes)["diagnostics"].groupby("diagnostic")["answer"]
    answers = answers.agg(set)
    assert {name: "concern" not in answers[name] for name in passes} == passes
    assert (answers["rarity"] != {"not applicable"}) == expected["rare_outcome"]["applies"]


@each_case("omop_studies")
def test_whole_study(case):
    given, expected = case["input"], case["expected"]
    studies, extract = whole_studies()
    study = studies[case["id"]]
    plain = format_data(study, extract)
    assert_diagnostics(plain, given["end_probe_days"], expected)
    data = with_probe(plain, given["end_probe_days"])
    assert_attrition(data, expected["attrition"])
    found = dict(totals(data))
    for theirs in expected["covariate_totals"]:
        assert {"covariate": theirs["covariate"], **found[theirs["covariate"]]} == theirs
    if count := given["age_knots"]:
        np.testing.assert_allclose(
            time_bases.age_knots(data.series, count), expected["age_knot_days"]
        )
    if count := given["calendar_knots"]:
        knots = time_bases.calendar_knots(data.series, count, study.population.calendar_spans)
        months = [(of_scale + 12 * 1970).tolist() for of_scale in knots if len(of_scale)]
        assert months == expected["calendar_knot_months"]

    model = FittedModel(data, "common")
    (solution,) = model.solutions
    ours = {
        ohdsi.covariate(row.exposure, row.window): (row.log_ri, *np.log([row.lower, row.upper]))
        for row in model.table().itertuples()
        if row.person_days
    }
    for row in drug_rows(data, solution.fit) if study.other_drugs else ():
        if row["log_ri"]:
            ours[f"{row['window']}:{row['concept']}"] = (row["log_ri"], None, None)
    theirs = {estimate["covariate"]: estimate for estimate in expected["estimates"]}
    assert sorted(ours) == sorted(theirs)
    for name, estimate in theirs.items():
        assert ours[name] == pytest.approx(
            (estimate["log_rr"], estimate["lower"], estimate["upper"]), abs=1e-3
        )
        if estimate["se"]:
            width = ours[name][2] - ours[name][1]
            assert width / (2 * 1.959964) == pytest.approx(estimate["se"], abs=1e-3)
    assert upstream_log_likelihood(solution) == pytest.approx(expected["log_likelihood"], abs=1e-3)
