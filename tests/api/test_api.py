import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import COLUMNS, RISK, cases, fitted, write_study

import sccs_core
from sccs_core import SCCS, SccsError, lr_test


def fit(table=None, **settings):
    table = cases() if table is None else table
    return SCCS(table, **({"columns": COLUMNS, "exposures": RISK} | settings)).fit()


def test_the_public_names():
    assert sccs_core.__all__ == [
        "SCCS",
        "Report",
        "SCCSResult",
        "SccsError",
        "SccsWarning",
        "lr_test",
    ]


def test_a_frame_a_study_file_and_the_command_agree(tmp_path):
    study = write_study(tmp_path, cases(), age={"cuts": [200]})
    result = fit(age={"cuts": np.array([200])})
    pd.testing.assert_frame_equal(result.tidy(), SCCS.from_study(study).fit().tidy())
    assert result.params["vax[risk]"] == pytest.approx(fitted(study)["log_ri"][0], abs=1e-12)


def test_the_parts_of_a_result_agree():
    result = fit(age={"cuts": [200]})
    assert (result.status, result.nobs, result.df_model) == ("ok", 120, 2)
    assert result.llnull == pytest.approx(-np.log(cases().eval("end - start + 1")).sum())
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2)
    for alpha, limits in ((0.05, result.conf_int()), (0.2, result.conf_int(0.2))):
        np.testing.assert_allclose(
            limits["upper"], result.params + stats.norm.isf(alpha / 2) * result.bse
        )
    assert f"{np.exp(result.params.iloc[0]):.2f}" in result.summary()


def test_a_result_is_frozen_and_can_be_stored():
    result = fit()
    before = result.params.copy()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.llf = 0
    params, tidy = result.params, result.tidy()
    params.iloc[0] = tidy.loc[0, "log_ri"] = 9
    assert result.params.equals(before)
    assert pickle.loads(pickle.dumps(result)).params.equals(before)


def test_display_keeps_names_as_text():
    result = fit(exposures={"<i>$x^$": RISK["vax"]})
    assert "&lt;i&gt;" in result._repr_html_()
    figure = result.plot()
    figure.draw_without_rendering()
    assert "<i>$x^$[risk]" in [text.get_text() for text in figure.texts]


def test_likelihood_ratio_test():
    small, large = fit(), fit(age={"cuts": [150, 300]})
    test = lr_test(small, large)
    assert test == lr_test(large, small)
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.llf - small.llf)), 2)
    assert test.p == pytest.approx(np.exp(-test.statistic / 2))
    for other, words in [
        (fit(cases(seed=5)), "different events"),
        (fit(age={"cuts": [100, 200]}), "not nested"),
        (fit(inference={"firth": True}), "Firth"),
    ]:
        with pytest.raises(SccsError, match=words):
            lr_test(other, large)


def test_mistakes():
    with pytest.raises(SccsError, match="Did you mean 'age'"):
        fit(ages={"cuts": [1]})
    with pytest.raises(SccsError, match="no column 'vax'"):
        fit(cases().drop(columns="vax"))
    with pytest.raises(SccsError, match="Use: common"):
        SCCS(cases(), columns=COLUMNS, exposures=RISK).fit("separate")
