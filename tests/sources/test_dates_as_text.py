"""A column of dates becomes the same texts at once as value by value."""

import pandas as pd
import pytest

from sccs_core.sources.formats.table import Column, as_text


@pytest.mark.parametrize("time", ["", " 00:00:01"])
@pytest.mark.parametrize("dtype", ["datetime64[s]", "datetime64[us]", "datetime64[s, UTC]"])
def test_a_column_of_dates_has_the_text_of_each(time, dtype):
    dates = ["2021-03-09", None, f"1969-12-31{time}", "9999-12-31", "0001-01-01", "2021-03-09"]
    cells = pd.Series(dates, dtype=dtype)
    column = Column.of(cells)
    assert [column.values[code] for code in column.codes] == list(map(as_text, cells))
