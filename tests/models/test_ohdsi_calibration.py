"""Empirical calibration against the answers of OHDSI's EmpiricalCalibration."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SHARED

from sccs_core.analysis.calibration import calibrate_estimates
from sccs_core.models.meta.calibration import fit_bayesian_null, fit_null
from sccs_core.models.meta.calibration_error_model import fit_error_model

FILE = SHARED / "database/reference/calibration.json"
CASES = json.loads(FILE.read_text("utf-8"))["cases"] if FILE.is_file() else []
TOLERANCE = 2e-3
FIELDS = {"log_rr": "log_ri", "lower": "lower", "upper": "upper", "se": "se"}

pytestmark = [
    pytest.mark.ohdsi,
    pytest.mark.skipif(not CASES, reason="The folder of reference cases, SCCS_SHARED, is absent"),
]


def flat(expected):
    """Each number of an answer by its name, with the queries' results as arrays."""
    results = pd.DataFrame(expected["results"]).astype(float)
    single = {key: value for key, value in expected.items() if key not in ("results", "seed")}
    return single | {key: results[key].to_numpy() for key in results}


def intervals(model, queries):
    found = model.calibrate(*queries)
    return {theirs: getattr(found, ours) for theirs, ours in FIELDS.items()}


def of_null(null, queries):
    p = {"p": null.p(*queries), "p_upper": null.p_upper(*queries)}
    return {"mean": null.mean, "sd": null.sd, "ease": null.ease} | p | intervals(null, queries)


def assert_close(found, expected):
    for name, value in flat(expected).items():
        # A limit that does not exist is missing there, and infinite here.
        ours = np.where(np.isinf(found[name]), np.nan, found[name])
        np.testing.assert_allclose(ours, value, rtol=0, atol=TOLERANCE, err_msg=name)


def assert_within_noise(found, runs):
    """The runs are random, and two of them can agree by luck, so their spread has a floor."""
    runs = list(map(flat, runs))
    for name in runs[0]:
        values = np.array([run[name] for run in runs])
        allowed = 0.01 + 2 * np.ptp(values, axis=0)
        assert np.all(np.abs(found[name] - values.mean(axis=0)) <= allowed), name


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_calibration(case):
    controls = pd.read_csv(FILE.parent / case["input"]["controls_file"])
    log_ri, se, truth = controls[["log_rr", "se", "true_log_rr"]].to_numpy(float).T
    queries = pd.DataFrame(case["input"]["queries"])[["log_rr", "se"]].to_numpy(float).T
    expected, negatives = case["expected"], (log_ri[truth == 0], se[truth == 0])
    assert set(expected) <= {"maximum_likelihood", "bayesian_runs", "error_model"}

    null = fit_null(*negatives)
    assert_close(of_null(null, queries), expected["maximum_likelihood"])
    if "bayesian_runs" in expected:
        posterior = fit_bayesian_null(*negatives)
        limits = dict(zip(("ease_lower", "ease_upper"), posterior.ease_limits(), strict=True))
        assert_within_noise(of_null(posterior, queries) | limits, expected["bayesian_runs"])
    model = fit_error_model(log_ri, se, truth)
    if "error_model" in expected:
        assert_close(vars(model) | intervals(model, queries), expected["error_model"])

    table = pd.DataFrame({"log_ri": log_ri, "se": se, "true_ri": np.exp(truth)})
    table = pd.concat([table, pd.DataFrame(queries.T, columns=["log_ri", "se"])])
    table = table.assign(status="ok", usable_as_control=True)
    found = calibrate_estimates(table, method="maximum_likelihood")
    if found.null.status == "ok":
        rows = found.estimates.tail(queries.shape[1])
        with_positives = found.summary["interval_from"].item() == "error_model"
        lower = (model if with_positives else null).calibrate(*queries).lower
        np.testing.assert_allclose(rows["calibrated_lower"], np.exp(lower), rtol=1e-6)
        np.testing.assert_allclose(rows["calibrated_p"], null.p(*queries), rtol=1e-6)
