"""Table 1 against plain pandas, and what describing a column must never do."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, ROOT, cases, refusal, write_study
from support.database import database_study
from support.steps import description_of

from sccs_core.audit.plan.lock import meaning_of
from sccs_core.pipeline.fingerprints import fitting_fingerprints
from sccs_core.pipeline.layout import CHECKS_PLAN, DESCRIPTION_PLAN
from sccs_core.pipeline.parts import part_of
from sccs_core.study.plan import PRIMARY, load_plan

QUARTILES = ["lower_quartile", "median", "upper_quartile"]


def rows_of(table, characteristic, name="", event_type="all", group="all"):
    keys = ["event_type", "group", "characteristic", "name"]
    return table[(table[keys] == [event_type, group, characteristic, name]).all(axis=1)]


def counts_of(*arguments, **where):
    rows = rows_of(*arguments, **where)
    return {key: count for key, count in zip(rows["category"], rows["cases"], strict=True) if count}


def test_values_agree_with_pandas_for_recurrent_events_of_two_types_and_split_periods(tmp_path):
    rng, count = np.random.default_rng(1), 150
    people = cases(count).drop(columns="event")
    people = people.assign(
        second=(people["vax"] + 60).where(rng.random(count) < 0.6),
        death=(people["end"] - 5).where(rng.random(count) < 0.2),
        bmi=pd.Series(rng.normal(26, 4, count).round(1)).where(rng.random(count) < 0.9),
        smoker=rng.choice(["yes", "no", ""], count),
        admitted=31,
        discharged=rng.integers(32, 50, count),
    )
    table = people.sample(260, replace=True, random_state=1)
    table = table.assign(event=rng.integers(50, 440, 260), type=rng.choice(["a", "b"], 260))
    table = table.drop_duplicates(["case", "event"]).astype({"second": "Int64", "death": "Int64"})
    path = write_study(
        tmp_path,
        table,
        data={"columns": COLUMNS | {"event_type": "type", "death": "death"}},
        exposures={"vax": {"start": ["vax", "second"], "windows": {"pre": [-9, -1], "r": [0, 27]}}},
        population={"unobserved": {"stay": {"start": "admitted", "end": "discharged"}}},
        age={"cuts": [250]},
        report={"describe": ["bmi", "smoker"]},
    )
    actual = description_of(path)
    table = table.astype({"second": float, "death": float})
    for label in ("all", "a", "b"):
        events = table[(table["type"] == label) | (label == "all")].sort_values("event")
        first = events.assign(events=events.groupby("case")["event"].transform("size"))
        first = first.drop_duplicates("case")
        at_risk = (
            sum((first["event"] - first[dose]).between(0, 27) for dose in ("vax", "second")) > 0
        )
        groups = {"all": first, "in a risk window": first[at_risk]}
        for group, rows in (groups | {"outside the risk windows": first[~at_risk]}).items():
            where, last = {"event_type": label, "group": group}, rows[["end", "death"]].min(axis=1)
            days = last - rows["start"] + 1 - (rows["discharged"] - rows["admitted"] + 1)
            for key, values in {("age_at_event",): rows["event"] / 365.25, ("follow_up",): days,
                                ("covariate", "bmi"): rows["bmi"]}.items():  # fmt: skip
                found = rows_of(actual, *key, **where)[QUARTILES].iloc[0]
                np.testing.assert_allclose(found, values.quantile([0.25, 0.5, 0.75]), atol=0.003)
            assert counts_of(actual, "cases", **where) == {"": len(rows)}
            smokers = rows["smoker"].replace("", "(blank)").value_counts().to_dict()
            assert counts_of(actual, "covariate", "smoker", **where) == smokers
            doses = (1 + (rows["second"] <= last)).astype(str).value_counts().to_dict()
            assert counts_of(actual, "doses", "vax", **where) == doses
            for key, flags in {("recurrent",): rows["events"] > 1,
                               ("deaths_by_study_end",): rows["death"].notna(),
                               ("covariate", "bmi"): rows["bmi"].isna()}.items():  # fmt: skip
                row = rows_of(actual, *key, **where).iloc[-1]
                assert row["cases"] == flags.sum()
                assert row["percent"] == pytest.approx(100 * flags.mean())


def test_weeks_become_years_of_age_and_days_of_follow_up(tmp_path):
    table = cases()
    actual = description_of(write_study(tmp_path, table, data={"time_unit": "weeks"}))
    weeks = (table["end"] - table["start"] + 1).median()
    assert rows_of(actual, "follow_up")["median"].item() == 7 * weeks


def test_a_database_describes_sex_without_being_asked(tmp_path):
    actual = description_of(database_study(tmp_path))
    sexes = counts_of(actual, "covariate", "sex")
    assert sum(sexes.values()) == counts_of(actual, "cases")[""]
    assert set(sexes) <= {"female", "male"}
    people = pd.read_csv(ROOT / "data/simulated-omop/person.csv")
    path = database_study(tmp_path, report={"describe": ["year_of_birth"]})
    born = rows_of(description_of(path), "covariate", "year_of_birth")["median"].item()
    assert people["year_of_birth"].min() < born < people["year_of_birth"].max()


def test_a_value_that_is_blank_or_differs_between_rows_leaves_nobody_out(tmp_path):
    table = cases(40)
    again = table[:6].assign(event=lambda rows: rows["event"] + 1, sex=["", "", "X", "X", "X", ""])
    path = write_study(
        tmp_path,
        pd.concat([table, again]),
        data={"exclude_faults": ["fixed_value_differs", "missing_covariate"]},
        report={"describe": ["sex"]},
    )
    expected = table["sex"].drop([2, 3, 4]).value_counts().to_dict() | {"differs between rows": 3}
    assert counts_of(description_of(path), "covariate", "sex") == expected


def test_describing_changes_no_fit_and_no_lock(tmp_path):
    before = load_plan(write_study(tmp_path, cases()))
    after = load_plan(write_study(tmp_path, report={"describe": ["sex"]}))
    assert meaning_of(before) == meaning_of(after)
    for part in (PRIMARY, CHECKS_PLAN, DESCRIPTION_PLAN):
        same = len(
            {fitting_fingerprints(part, part_of(plan, part)).plan for plan in (before, after)}
        )
        assert (same == 1) == (part != DESCRIPTION_PLAN)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("case", "identifies the cases"),
        ("event", "holds the days of events"),
        ("number", "look like identifiers"),
        ("name", "must not be released"),
        ("note", "must not be released"),
        ("sexx", "sexx"),
    ],
)
def test_an_identifier_or_free_text_is_refused_without_being_quoted(tmp_path, column, message):
    table = cases(30)
    table = table.assign(
        number=943_476_5000 + table["case"],
        name="Secret " + table["case"].astype(str),
        note=["Secret fall", "Secret fever", *[""] * 28],
    )
    error = refusal(write_study(tmp_path, table, report={"describe": [column]}))
    assert "report.describe" in error
    assert message in error
    assert "Secret" not in error
