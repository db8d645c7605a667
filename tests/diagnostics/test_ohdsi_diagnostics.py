"""Time stability and the minimum detectable ratio, against OHDSI's SelfControlledCaseSeries."""

import math

import numpy as np
import pandas as pd
import pytest
from support import ohdsi
from support.ohdsi import each_case

from sccs_core.diagnostics.checks.time_trends import stability as check_stability
from sccs_core.diagnostics.findings import Bins
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.models.stability import stability
from sccs_core.study.schema import Study

pytestmark = ohdsi.marks
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


@each_case("mdrr")
def test_minimum_detectable_ratio(case):
    given = case["input"]
    ours = minimum_detectable_ratio(
        given["outcomes"],
        given["exposed_days"] / given["total_days"],
        given["alpha"] * (1 if given["two_sided"] else 2),
        given["power"],
        given["method"],
    )
    # Upstream's quirk is to give the end of its search where no ratio has the power.
    expected = math.inf if "quirk" in case else float(case["expected"]["mdrr"])
    assert ours == pytest.approx(expected, rel=2e-4)


def fit_of(given):
    """Of cases without exposure. Any ratios that are given for the season stand for its fit."""
    rows = pd.read_csv(ohdsi.REFERENCE / given["cases_file"])
    cases = [
        {"case": row.case, "origin_date": row.first_date, "age_days_at_origin": 10_000, "sex": 8532}
        | {"first_day": 0, "last_day": ohdsi.day(row.last_date) - ohdsi.day(row.first_date)}
        | {"outcome_days": [ohdsi.day(row.outcome_date) - ohdsi.day(row.first_date)], "eras": []}
        for row in rows.itertuples()
    ]
    ratios = given["month_of_year_rate_ratio"]
    study = Study.model_validate(
        {
            "data": {"database": "unused", "outcomes": {"outcome": 1}},
            "exposures": {"drug": {"concepts": 1, "windows": {"risk": [0, "end"]}}},
            "season": ratios and {"cuts": MONTHS.split()},
            "diagnostics": {"stability": {"tolerated": given["max_ratio"], "wider": 9}},
        }
    )
    data = ohdsi.formatted_cases(study, cases)
    model = EventTypeFit(data, data.series, "outcome")
    if ratios:
        model.rate = np.array(ratios)[model.intervals.levels["season"]]
    return model


@each_case("time_stability")
def test_time_stability(case):
    given, upstream, repaired = case["input"], case["expected"], case["repaired"]
    found = list(check_stability(fit_of(given), None))
    (bins,) = (
        output for output in found if isinstance(output, Bins) and output.series == "calendar"
    )
    (finding,) = (output for output in found if getattr(output, "subject", "") == "calendar")
    assert bins.edges[0] == ohdsi.day(f"{upstream['first_month']}-01")
    assert bins.observed.tolist() == upstream["observed"]
    assert finding.value == pytest.approx(repaired["ratio"], abs=1e-3)
    p = stability(bins.observed, bins.expected, given["max_ratio"]).p
    assert p == pytest.approx(repaired["p"], abs=1e-3)
    assert (p > given["alpha"]) == repaired["pass"]
    assert (finding.answer == "concern") == (p <= 0.05)

    # With upstream's own expected counts, whose divisor is a month too long, its answer follows.
    theirs = stability(bins.observed, np.array(upstream["expected"]), given["max_ratio"])
    assert (theirs.ratio, theirs.p) == pytest.approx((upstream["ratio"], upstream["p"]), abs=1e-3)
