"""One simulated study gives one answer in every layout and format, in days and in dates."""

import pytest
from support import assert_same_estimates, fitted, needs_r
from support.layouts import WRITERS, simulate, study_in, write_r

FORMATS = [pytest.param(name, marks=[needs_r] * (WRITERS[name] is write_r)) for name in WRITERS]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return fitted(study_in(tmp_path_factory.mktemp("plain"), layout=1, dates=False))


@pytest.mark.parametrize("layout", [1, 2, 3, 4])
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_and_layout(tmp_path, expected, suffix, layout):
    # Each format and each layout meets both days and dates.
    dates = (layout + list(WRITERS).index(suffix)) % 2
    assert_same_estimates(expected, fitted(study_in(tmp_path, layout, dates, suffix)))


@pytest.mark.parametrize("seed", range(1, 7))
def test_layouts_agree_and_count_the_simulated_events(tmp_path, seed):
    first, *others = (
        fitted(study_in(tmp_path, layout, (layout + seed) % 2, seed=seed))
        for layout in (1, 2, 3, 4)
    )
    for other in others:
        assert_same_estimates(first, other)
    _, events, doses = simulate(seed)
    pairs = events.merge(doses[doses["brand"] == "1"], on="case")
    exposed = pairs[pairs["event"].between(pairs["given"], pairs["until"])]
    assert first["events"][1] == len(exposed.groupby(["case", "event"]))
