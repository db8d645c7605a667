"""The step of the contributor's page, registered as it stands there, is seen in a report."""

from textwrap import indent

import pandas as pd
import pytest
from support import ROOT, cases, write_study
from support.database import BLEED, EXAMPLE, database_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core.prepare import steps
from sccs_core.study.sections import population

PAGE = (ROOT / "docs/how-to/contributing.md").read_text("utf-8")
RECIPE = PAGE.partition("## Add a preparation step")[2].partition("\n## ")[0]
# Under another name, so that this test still passes for someone who has followed the recipe.
RECIPE = RECIPE.replace("min_period_days", "trial_days")
KEY, MODULE = (block.partition("```")[0] for block in RECIPE.split("```python\n")[1:])


def register(monkeypatch, days):
    """A finished model takes no further field, so the key's value is set on its class."""
    names = dict(vars(population))
    exec(f"class Extended(Population):\n{indent(KEY, '    ')}", names)
    (key,) = names["Extended"].model_fields.keys() - population.Population.model_fields.keys()
    value = getattr(names["Extended"](**{key: days}), key)
    monkeypatch.setattr(population.Population, key, value, raising=False)
    module = {"__name__": "short_periods"}
    exec(MODULE, module)
    monkeypatch.setattr(steps, "STEPS", [*steps.STEPS, module["STEP"]])


def on_files(folder):
    table = cases()
    long_enough = table["end"] - table["start"] + 1 >= 460
    return write_study(folder, table, **NO_DEFAULTS), 460, long_enough.sum()


def on_omop(folder):
    periods, events = (
        pd.read_csv(EXAMPLE / f"{name}.csv") for name in ("observation_period", "condition_era")
    )
    rows = events[events["condition_concept_id"] == BLEED].merge(periods)
    first, last = (
        pd.to_datetime(rows[f"observation_period_{side}_date"]) for side in ("start", "end")
    )
    days = (last - first).dt.days + 1
    limit = int(days.median())
    return database_study(folder, **NO_DEFAULTS), limit, rows["person_id"][days >= limit].nunique()


@pytest.mark.parametrize("source", [on_files, on_omop])
def test_its_row_and_its_sentence_are_in_the_report(tmp_path, monkeypatch, source):
    path, days, people = source(tmp_path)
    register(monkeypatch, days)
    study = stored(path)
    attrition, row = study.table("attrition").set_index("step"), f"Periods of at least {days} days"
    assert attrition.loc[row, "people"] == people < attrition["people"].iloc[0]
    assert attrition.loc["Cases analysed", "people"] == people
    text = report_text(study)
    assert row in text
    assert f"Observation periods of fewer than {days} days were left out." in text
