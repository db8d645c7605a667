"""The report of a small risk-interval study leaves out what needs more events, and says so."""

import re

import numpy as np
import pandas as pd
import pytest
from support import sccs, write_study
from support.steps import report_text, stored

SLOW = [
    "smooth_age",
    "semiparametric",
    "smooth_exposure",
    "more_groups",
    "event_dependent_exposure",
]


def interval_study(folder, events, **settings):
    """Twenty further people have their event outside the intervals."""
    rng = np.random.default_rng(4)
    vax = rng.integers(50, 150, events + 20)
    after = np.append(rng.integers(1, 43, events), [100] * 20)
    table = pd.DataFrame({"case": range(len(vax)), "start": 1, "end": 600, "vax": vax})
    return write_study(
        folder,
        table.assign(event=vax + after),
        exposures={"vax": {"start": "vax", "windows": {"risk": [1, 14]}}},
        population={"risk_interval": {"exposure": "vax", "control": [[15, 42]]}},
        analyses={"exact": {"inference": {"interval": "exact"}}},
        sensitivity={"skip": SLOW},
        **settings,
    )


@pytest.mark.parametrize("events", [99, 100])
def test_only_a_study_of_few_events_is_shortened(tmp_path, events):
    study, is_small = stored(interval_study(tmp_path, events)), events < 100
    text, analyses = report_text(study), study.results["analyses"].set_index("analysis")
    assert text.count("With fewer than 100 events") == is_small
    assert (analyses["status"]["split_windows"] == "not run") == is_small
    assert ("A8. " not in text) == ("Details of \u201cexact\u201d" not in text) == is_small
    assert "R12. " in text
    assert "excluded 20 people and 20 events (event outside the risk and control" in text
    links = re.findall(r"(?m)^\| \[[AR]\d+\]\(#([\w-]+)\)", text)
    assert len(links) == 24
    of_checks = set(study.results["diagnostics"]["item"])
    checklist = zip(study.results["checklist"]["item"], links, strict=True)
    assert all(f"{{#{anchor}}}" in text for item, anchor in checklist if item in of_checks)
    bins = study.results["diagnostic_counts"].query("diagnostic == 'pre_exposure'")
    assert (bins["first"].min(), bins["last"].max(), bins["observed"].sum()) == (1, 42, events)


def test_the_protocol_says_which_analyses_need_more_events(tmp_path):
    sccs("protocol", interval_study(tmp_path, 5), "--output", tmp_path / "plan.md")
    plan = (tmp_path / "plan.md").read_text("utf-8")
    assert re.search(r"Risk windows split in two +\| There are at least 100 events", plan)
