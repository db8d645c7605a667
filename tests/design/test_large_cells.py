"""The forms that keep a large study small and quick hold what the plain forms do."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS

from sccs_core import SCCS
from sccs_core.arrays import distinct_rows, join_spans, matching
from sccs_core.design import cells
from sccs_core.design.level_runs import LevelRuns, distinct_levels
from sccs_core.design.model_design import ModelDesign
from sccs_core.matrices import with_columns
from sccs_core.sources.series import Rates


@pytest.fixture(scope="module")
def data():
    """Later cases are observed for longer, so room for their days has to be made several times."""
    rng = np.random.default_rng(1)
    end = np.sort(rng.integers(50, 900, 200))
    days = {name: rng.integers(1, end + 1) for name in ("event", "dose")}
    frame = pd.DataFrame({"case": np.arange(200), "start": 1, "end": end, **days})
    frame["birth"] = np.datetime64("2000-01-01") + rng.integers(0, 365, 200)
    return SCCS(
        frame,
        columns=COLUMNS | {"birth": "birth"},
        exposures={"vax": {"start": "dose", "windows": {"pre": [-9, -1], "risk": [0, 20]}}},
        age={"cuts": list(range(15, 900, 15))},
        season={"curve": "monthly"},
    )._data


def test_batches_give_the_very_matrices_of_one_cut(data, monkeypatch):
    rates = Rates("age", np.array([0, 100, 130]), np.array([0.5, 0, 2]))
    series = replace(data.series, background={"age": rates})
    whole = cells.tabulate(series, data.factors)
    monkeypatch.setattr(cells, "STRATA_PER_BATCH", 7)
    in_batches = cells.tabulate(series, data.factors)
    for name, part in product(("days", "events", "weights"), ("data", "indices", "indptr")):
        found, expected = (getattr(getattr(table, name), part) for table in (in_batches, whole))
        np.testing.assert_array_equal(found, expected, strict=True)
    np.testing.assert_equal(dict(in_batches.levels), dict(whole.levels))
    np.testing.assert_array_equal(in_batches.person, whole.person)


def test_the_sparse_design_is_the_dense_one(data):
    design = ModelDesign(data, data.cells, "common")
    np.testing.assert_array_equal(design.compact.toarray(), design.matrix)
    assert not np.isin(design.matrix, (0, 1)).all()
    further = design.matrix[:, 0] > 0, design.matrix[:, :0], design.matrix[:, -2:]
    found = with_columns(design.compact, *further).toarray()
    np.testing.assert_array_equal(found, with_columns(design.matrix, *further), strict=True)


@pytest.mark.parametrize("pattern", [{}, {"age": 3}, {"window:vax": 2, "age": 9}, {"age": 99}])
def test_the_totals_of_a_pattern_are_those_of_its_cells(data, pattern):
    chosen, (events, days) = data.cells.where(pattern), data.cells.totals
    assert data.cells.totals_in(pattern) == (chosen.sum(), events[chosen].sum(), days[chosen].sum())


@pytest.mark.parametrize(("factors", "highest"), [(1, 1), (3, 3), (4, 500), (30, 500)])
def test_runs_of_levels_give_the_cells_of_the_levels_written_out(factors, highest):
    rng = np.random.default_rng(factors)
    # Two runs may start together, as when two cuts fall on one day. The later one holds.
    runs = {
        str(name): (np.append(0, np.sort(rng.integers(0, 99, 30))), rng.integers(-1, highest, 31))
        for name in range(factors)
    }
    written = [
        levels[np.searchsorted(first, range(99), "right") - 1] for first, levels in runs.values()
    ]
    patterns, expected = np.unique(written, axis=1, return_inverse=True)
    cell, levels = distinct_levels(LevelRuns(runs, 99), 99)
    np.testing.assert_array_equal(cell, expected.ravel())
    np.testing.assert_array_equal(list(levels.values()), patterns)


def test_the_short_ways_for_one_row_a_person():
    person, wanted = np.arange(3, 7), np.array([6, 2, 3, 3, 7])
    assert np.transpose(matching(person, wanted)).tolist() == [[0, 3], [2, 0], [3, 0]]
    assert np.array(distinct_rows([person, -person])).tolist() == [[0, 1, 2, 3]] * 2
    np.testing.assert_array_equal(
        join_spans(person, 0 * person, person), [person, 0 * person, person]
    )
