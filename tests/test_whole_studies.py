"""Studies from their raw tables, against the answers of an independent day-by-day fit."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.study.plan import load_plan

KEYS = ["exposure", "window", "dose", "level"]


@needs_shared
@pytest.mark.parametrize("name", ["myocarditis", "stroke", "rotavirus"])
def test_every_analysis_of_a_whole_study_has_its_expected_estimates(name):
    folder = SHARED / "whole-studies" / name
    plan = load_plan(folder / "study.yaml")
    answers = pd.read_csv(folder / "expected.csv", dtype=dict.fromkeys(KEYS, str))
    answers = answers.fillna(dict.fromkeys(KEYS, ""))
    assert set(answers["analysis"]) == set(plan)
    for analysis, expected in answers.groupby("analysis"):
        table = AnalysisRun(plan[analysis]).model().table()
        both = expected.merge(table, "left", KEYS, suffixes=("_expected", ""), validate="1:1")
        for column in ("events", "person_days"):
            counted = both.dropna(subset=f"{column}_expected")
            assert list(counted[column]) == list(counted[f"{column}_expected"]), (analysis, column)
        for column in answers.columns.intersection(["log_ri", "se", "lower", "upper"]):
            known = both.dropna(subset=f"{column}_expected")
            np.testing.assert_allclose(
                known[column], known[f"{column}_expected"], rtol=0, atol=1e-5, err_msg=analysis
            )
