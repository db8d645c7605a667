"""Plain and Laplace fits, their limits and their profiles, against Cyclops."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import gammaln
from support import ohdsi

from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import Basis
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.conditional.newton import maximise

pytestmark = ohdsi.marks


def arrays(given):
    """With one cell for each pattern, and the part of the log likelihood that no term changes."""
    rows = pd.read_csv(ohdsi.REFERENCE / given["data_file"], dtype={"active": str}).fillna("")
    cell, patterns = pd.factorize(rows["active"])
    design = np.zeros((len(patterns), given["covariates"]))
    for place, pattern in enumerate(patterns):
        design[place, [int(term) - 1 for term in pattern.split()]] = 1
    places = pd.factorize(rows["case"])[0], cell
    days, events = (sparse.csr_array((rows[key] * 1.0, places)) for key in ("days", "outcomes"))
    events.eliminate_zeros()
    constant = (rows["outcomes"] * np.log(rows["days"]) - gammaln(rows["outcomes"] + 1)).sum()
    return days, events, design, constant


@ohdsi.each_case("fits")
def test_fit(case):
    given, expected = case["input"], case["expected"]
    days, events, design, constant = arrays(given)
    count, variance, log_prior = given["covariates"], given["laplace_variance"], 0.0
    exempt = np.isin(np.arange(1, count + 1), given["exempt"]) | (variance is None)
    coefficients, unit = np.zeros(count), np.eye(count)[:, exempt]
    if variance is None:
        fit = ConditionalFit(days, events, design)
    else:
        terms = sparse.csr_array(design[:, ~exempt])
        fit = LaplaceFit(days, events, design[:, exempt], terms, variance)
        coefficients[~exempt], weight = fit.coefficients, math.sqrt(2 / variance)
        log_prior = (len(fit.coefficients) + 1) * math.log(weight / 2) - weight
        log_prior += fit.peak - fit.log_likelihood
        assert log_prior == pytest.approx(expected["log_prior"], abs=1e-3)
    coefficients[exempt] = [fit.estimate(row).value for row in unit[exempt]]
    np.testing.assert_allclose(coefficients, expected["coefficients"], rtol=0, atol=1e-5)
    assert np.count_nonzero(coefficients) == expected["non_zero"]
    assert fit.log_likelihood + constant == pytest.approx(expected["log_likelihood"], abs=1e-3)

    for limits in expected["profile_ci"]:
        ours = fit.estimate(unit[limits["covariate"] - 1], profile=True)
        assert (ours.lower, ours.upper) == pytest.approx(
            (limits["lower"], limits["upper"]), abs=1e-3
        )
    unchanged = Basis(design[:, exempt], unit, unit[:, :0], np.ones(len(unit)))
    objective, shift = fit.objective(days, unchanged), fit.log_likelihood - fit.peak
    for point in expected["profile_of_covariate_1"]:
        ours = maximise(objective, unit[0] * point["log_rr"], np.eye(exempt.sum())[:, 1:])
        assert ours.value + shift + constant + log_prior == pytest.approx(point["value"], abs=1e-3)
        assert ours.score[0] == pytest.approx(point["slope"], abs=1e-3)
