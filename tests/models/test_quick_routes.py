"""Each quick route of the solvers gives the answers of the plain one."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.sparse import csr_array

from sccs_core import matrices
from sccs_core.models.conditional import (
    cell_graph,
    identification,
    likelihood,
    moments,
    newton,
    profile,
)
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
        quick.setattr(likelihood, "STRATA_IN_BLOCK", strata_in_block)
        quick.setattr(likelihood, "_MANY_ENTRIES", 0)
        quick.setattr(cell_graph, "_FIRST_BLOCK", strata_in_block // 10)
        quick.setattr(moments, "_ROWS_IN_CACHE", 64)
        # Falling back on a plain route would now fail.
        quick.delattr(identification, "_split")
        quick.setattr(identification.Basis, "design", None)
        quick.setattr(profile.Profile, "_deviance", lambda *_: pytest.fail("It searched."))
        found = numbers(firth)
    monkeypatch.setattr(matrices, "_MIN_COLUMNS", 1000)
    monkeypatch.setattr(profile, "_MAX_DIRECT_STEPS", 0)
    np.testing.assert_allclose(found, numbers(firth), rtol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize(("difference", "rank"), [(0, 2), (1e-7, 3), (1e-2, 3)])
def test_nearly_equal_terms_of_a_large_design_are_told_from_equal_ones(difference, rank, form):
    design = np.random.default_rng(1).random((20_000, 3))
    design[:, 2] = design[:, 1] + difference * design[:, 2]
    days = csr_array(np.ones((1, len(design))))
    basis = identification.identified_basis(days, csr_array(np.eye(1, len(design))), form(design))
    np.testing.assert_allclose(basis.design.T @ basis.design, np.eye(rank), atol=1e-7)


def test_nearly_equal_terms_are_not_summed_sparsely():
    days, events, design = wide_problem()
    close = np.column_stack([design, design[:, 0] + 1e-5 * design[:, 0] * design[:, 9]])
    for terms, is_sparse in ((design, True), (close, False)):
        basis = identification.identified_basis(days, events, csr_array(terms))
        assert isinstance(basis.directions, moments.SparseDirections) == is_sparse


@pytest.mark.parametrize("density", [0.02, 0.5])
def test_the_squares_of_a_sparse_matrix_are_those_of_the_dense_one(density):
    rng = np.random.default_rng(1)
    matrix, factors = rng.random((90, 50)) * (rng.random((90, 50)) < density), rng.random(90)
    found = moments.sum_of_squares(matrices.with_rows_scaled(csr_array(matrix), factors))
    np.testing.assert_allclose(found, (matrix.T * factors**2) @ matrix)


@pytest.mark.parametrize("seed", range(20))
def test_the_cells_fall_into_the_same_groups_when_the_strata_come_in_blocks(seed, monkeypatch):
    monkeypatch.setattr(cell_graph, "_FIRST_BLOCK", 1)
    monkeypatch.setattr(cell_graph, "_LARGEST_BLOCK", 5)
    rng = np.random.default_rng(seed)
    events = np.eye(30)[rng.integers(0, 30, 35)]
    days = events + (rng.random(events.shape) < 0.04)
    edges = events.T @ days > 0
    leads_to = np.linalg.matrix_power(edges + np.eye(30), 30) > 0
    meets = np.linalg.matrix_power((edges | edges.T) + np.eye(30), 30) > 0

    group = cell_graph.connected_groups(csr_array(days), csr_array(events))
    assert np.array_equal(group[:, None] == group, meets)
    cycles = cell_graph.cycles_of(csr_array(days), csr_array(events))
    group = cycles.group
    assert np.array_equal(group[:, None] == group, leads_to & leads_to.T)
    between = {(group[tail], group[head]) for tail, head in np.argwhere(edges & ~leads_to.T)}
    assert sorted(zip(group[cycles.tails], group[cycles.heads], strict=True)) == sorted(between)


def test_steps_by_the_score_alone_spare_evaluations_of_the_information(monkeypatch):
    days, events, design = wide_problem()
    evaluations, evaluate = [], likelihood.ConditionalPoisson.__call__

    def counted(objective, parameters):
        evaluations.append(objective.has_quick_score)
        return evaluate(objective, parameters)

    monkeypatch.setattr(likelihood.ConditionalPoisson, "__call__", counted)
    plain = ConditionalFit(days, events, design)
    monkeypatch.setattr(likelihood, "_MANY_ENTRIES", 0)
    assert ConditionalFit(days, events, design).peak == pytest.approx(plain.peak, abs=1e-9)
    assert 0 < evaluations.count(True) < evaluations.count(False)


@pytest.mark.parametrize("first_step", [0.9, 5.0])
def test_steps_by_the_score_alone_do_not_take_separation_for_a_maximum(first_step, monkeypatch):
    """The term has events, so only the failure of Newton's method shows that it is separated."""
    monkeypatch.setattr(likelihood, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(newton, "_MAX_QUICK_STEP", first_step)
    days, events, design = wide_problem()
    only_events = (design[:, WINDOWS - 1] == 0).astype(float)
    fit = ConditionalFit(days, events, np.column_stack([only_events, design[:, WINDOWS:]]))
    assert fit.estimate(np.eye(GROUPS + 1)[0]).value == np.inf
