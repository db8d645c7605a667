"""Each quick route of the solvers gives the answers of the plain one."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.sparse import csr_array

from sccs_core.models.conditional import identification, likelihood, moments, profile
from sccs_core.models.conditional.fit import ConditionalFit

WINDOWS, GROUPS = 4, 45


def wide_problem():
    """Windows by groups of time. The last window has no event, and a group is aliased."""
    rng = np.random.default_rng(1)
    window, group = np.divmod(np.arange((WINDOWS + 1) * GROUPS), GROUPS)
    design = np.hstack([np.eye(WINDOWS + 1)[window, 1:], np.eye(GROUPS)[group]])
    days = rng.integers(1, 30, (400, len(design))) * (rng.random((400, len(design))) < 0.1)
    rates = days * np.array([1, 3, 0.5, 0.05, 0])[window]
    events = [rng.multinomial(rng.integers(1, 3), row / row.sum()) for row in rates]
    return csr_array(days.astype(float)), csr_array(np.array(events, dtype=float)), design


def numbers(firth):
    fit = ConditionalFit(*wide_problem(), firth)
    estimates = [fit.estimate(row, profile=True) for row in np.eye(WINDOWS, WINDOWS + GROUPS)]
    statuses = [estimate.status for estimate in estimates]
    assert statuses == ["ok", "ok", "ok", "ok" if firth else "separation"]
    assert fit.rank == WINDOWS + GROUPS - 1
    return [fit.log_likelihood, *(value for row in estimates for value in astuple(row)[1:])]


@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("strata_in_block", [150, 1000])
def test_a_wide_design_has_the_estimates_of_the_plain_routes(firth, strata_in_block, monkeypatch):
    with monkeypatch.context() as quick:
        quick.setattr(identification, "_LARGE", 0)
        for module in (moments, likelihood):
            quick.setattr(module, "STRATA_IN_BLOCK", strata_in_block)
        # Falling back on a plain route would now fail.
        quick.delattr(identification, "_split")
        quick.delattr(likelihood, "DenseMoments")
        quick.setattr(profile.Profile, "_deviance", lambda *_: pytest.fail("It searched."))
        found = numbers(firth)
    monkeypatch.setattr(moments, "_MIN_TERMS", 1000)
    monkeypatch.setattr(profile, "_MAX_DIRECT_STEPS", 0)
    np.testing.assert_allclose(found, numbers(firth), rtol=1e-8)


@pytest.mark.parametrize(("difference", "rank"), [(0, 2), (1e-7, 3), (1e-2, 3)])
def test_nearly_equal_terms_of_a_large_design_are_told_from_equal_ones(difference, rank):
    design = np.random.default_rng(1).random((20_000, 3))
    design[:, 2] = design[:, 1] + difference * design[:, 2]
    days = csr_array(np.ones((1, len(design))))
    basis = identification.identified_basis(days, csr_array(np.eye(1, len(design))), design)
    np.testing.assert_allclose(basis.design.T @ basis.design, np.eye(rank), atol=1e-7)


def test_nearly_equal_terms_are_not_summed_sparsely():
    days, events, design = wide_problem()
    close = np.column_stack([design, design[:, 0] + 1e-5 * design[:, 0] * design[:, 9]])
    for terms, is_sparse in ((design, True), (close, False)):
        to_terms = identification.identified_basis(days, events, terms).to_terms
        assert bool(moments.SparseTerms.where_quicker(terms, to_terms)) == is_sparse
