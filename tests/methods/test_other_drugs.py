"""The Laplace prior on all other drugs, and the choice of its variance."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from support import fitted, sccs
from support.database import database_study

from sccs_core.models.conditional import laplace_kernels
from sccs_core.models.conditional.laplace import LaplaceFit, LaplacePenalised
from sccs_core.models.conditional.laplace_variance import (
    FOLDS,
    cross_validated_variance,
    fold_numbers,
)

STRATA, CELLS, DRUGS = 150, 5, 8


def small_problem():
    """Dense, as strata by cells by terms. The first term is exempt."""
    rng = np.random.default_rng(8)
    terms = (rng.random((STRATA, CELLS, 1 + DRUGS)) < 0.25).astype(float)
    days = rng.integers(10, 100, (STRATA, CELLS)).astype(float)
    mass = days * np.exp(terms @ np.append([0.5, 1, -0.8], np.zeros(DRUGS - 2)))
    events = rng.multinomial(2, mass / mass.sum(axis=1, keepdims=True)).astype(float)
    return days, events, terms


def as_arrays(days, events, terms):
    flat = terms.reshape(-1, 1 + DRUGS)
    by_cell = (
        sparse.csr_array(sparse.block_diag(list(matrix[:, None]))) for matrix in (days, events)
    )
    return *by_cell, flat[:, :1], sparse.csr_array(flat[:, 1:])


def log_likelihood(beta, days, events, terms):
    mass = days * np.exp(terms @ beta)
    shares = mass / mass.sum(axis=1, keepdims=True)
    residual = events - shares * events.sum(axis=1, keepdims=True)
    return (events * np.log(shares)).sum(), np.einsum("sc,sct->t", residual, terms)


def by_bounds(variance, *data):
    """Each effect is its positive part less its negative one, which makes the penalty smooth."""
    weight = np.tile(np.append(0, np.full(DRUGS, np.sqrt(2 / variance))), 2)

    def loss(parts):
        value, slope = log_likelihood(np.subtract(*np.split(parts, 2)), *data)
        return weight @ parts - value, weight - np.append(slope, -slope)

    settings = {"bounds": [(0, None)] * len(weight), "options": {"ftol": 1e-15, "gtol": 1e-9}}
    return np.subtract(*np.split(minimize(loss, 0 * weight, jac=True, **settings).x, 2))


@pytest.mark.parametrize("route", ["plain", "compiled", "from zero"])
def test_the_fit_is_that_of_a_general_optimiser(route, monkeypatch):
    if route == "compiled":
        monkeypatch.setattr(laplace_kernels, "MIN_TERMS_TO_COMPILE", 0)
    else:
        monkeypatch.delattr(laplace_kernels, "_compiled")
    if route == "from zero":
        monkeypatch.setattr(LaplacePenalised, "start", lambda _: np.zeros(1))
    data = small_problem()
    fit = LaplaceFit(*as_arrays(*data), 0.05)
    ours = [fit.estimate(np.ones(1)).value, *fit.coefficients]
    np.testing.assert_allclose(ours, by_bounds(0.05, *data), atol=1e-5)
    assert 0 < np.count_nonzero(fit.coefficients) < DRUGS


def test_an_exempt_term_that_holds_every_event_is_separated():
    days, events, terms = small_problem()
    terms[:, :, 0] = events > 0
    fit = LaplaceFit(*as_arrays(days, events, terms), 0.05)
    assert fit.estimate(np.ones(1)).value == np.inf


def test_a_loop_is_compiled_where_no_folder_can_keep_the_code(monkeypatch):
    from numba.core import caching

    def doubled(value):
        return 2 * value

    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert laplace_kernels._compiled(doubled)(2) == 4


def test_no_variance_on_a_grid_predicts_held_out_cases_better():
    data, person = small_problem(), np.arange(STRATA)
    fold = fold_numbers(person, 1)

    def score(variance):
        fits = (by_bounds(variance, *(array[fold != k] for array in data)) for k in range(FOLDS))
        return sum(
            log_likelihood(beta, *(array[fold == k] for array in data))[0]
            for k, beta in enumerate(fits)
        )

    chosen = cross_validated_variance(*as_arrays(*data), person, 1)
    scores = [score(variance) for variance in np.logspace(-3, 1, 13)]
    assert score(chosen) > max(scores) - 0.05 > scores[0] + 5


def test_adjusting_removes_the_effect_of_a_drug_that_is_given_alongside(tmp_path):
    together = {"start": ["2016-01-01", "2016-03-01"], "duration": [100, 300]}
    simulation = {
        "cases": 1500,
        "birth": ["1940-01-01", "1980-12-31"],
        "observation": {"start": "2015-01-01", "end": "2017-12-31"},
        "exposures": {"drug": together, "102": together, "103": {}},
        "events": {"effects": {"102": {"windows": {"exposed": 4}}}},
    }
    settings = {"database": "omop", "exposure": {"windows": {"on": [1, "end"]}}}
    study = database_study(
        tmp_path, other_drugs={}, simulation=simulation, data={"simulated": True}, **settings
    )
    assert sccs("simulate", study).exit_code == 0
    adjusted = fitted(study).iloc[0]
    assert adjusted["lower"] < 1 < adjusted["upper"]
    assert adjusted["ri"] == pytest.approx(1, abs=0.25)
    assert fitted(database_study(tmp_path, **settings))["lower"][0] > 2
