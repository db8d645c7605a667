"""An invented database as a site has it: with records of drugs, a hierarchy and deaths."""

import numpy as np
import pandas as pd
import yaml

from sccs_core.prepare.cases import load_case_series
from sccs_core.study.plan import load_plan

CLASS, INGREDIENT, WEAK, STRONG, CREAM, BRANDED_CREAM, OTHER = 1, 10, 11, 12, 13, 14, 20
BLEEDING, GASTRIC, NASAL = 100, 101, 102
BELOW = {
    CLASS: [INGREDIENT, WEAK, STRONG, CREAM, BRANDED_CREAM],
    INGREDIENT: [WEAK, STRONG, CREAM, BRANDED_CREAM],
    CREAM: [BRANDED_CREAM],
    BLEEDING: [GASTRIC, NASAL],
}
PEOPLE, LAST_DAY = 80, 900
TABLETS = {"concepts": INGREDIENT, "descendants": True, "exclude": CREAM}
RECORDS = TABLETS | {"drug_table": "drug_exposure"}
WINDOWS = {"windows": {"on": [0, "end"], "after": ["end+1", "end+20"]}}


def on(days):
    return pd.Timestamp("2018-01-01") + pd.to_timedelta(days, "D")


def site_tables():
    """A quarter of the people die, and another quarter leave before the database's last day."""
    random, person = np.random.default_rng(3), np.arange(1, PEOPLE + 1)
    end = np.where(person % 4 < 2, random.integers(300, 800, PEOPLE), LAST_DAY)
    dies = person % 4 == 0
    taker, sufferer = np.repeat(person, 8), np.repeat(person, 2)
    start, days = random.integers(0, end[taker - 1]), random.choice([10, 30, 60], len(taker))
    era = random.integers(0, end[sufferer - 1])
    event = np.where(
        sufferer % 8 == 0, end[sufferer - 1] - 5, random.integers(0, end[sufferer - 1])
    )
    concepts = sorted({OTHER, *BELOW}.union(*BELOW.values()))
    return {
        "person": {"person_id": person, "gender_concept_id": 8507, "year_of_birth": 1950}
        | {"month_of_birth": 1, "day_of_birth": 1},
        "observation_period": {
            "person_id": person,
            "observation_period_start_date": on(0),
            "observation_period_end_date": on(end),
        },
        "death": {"person_id": person[dies], "death_date": on(end[dies])},
        "drug_exposure": {
            "person_id": taker,
            "drug_concept_id": random.choice([WEAK, STRONG, CREAM, BRANDED_CREAM], len(taker)),
            "drug_exposure_start_date": on(start),
            "drug_exposure_end_date": on(np.where(start % 3, start + days // 2, np.nan)),
            "days_supply": days,
            "quantity": days * random.choice([0.5, 1.25, 2], len(taker)),
            "sig": random.choice(["daily", "as needed", ""], len(taker)),
        },
        "drug_era": {
            "person_id": sufferer,
            "drug_concept_id": np.tile([INGREDIENT, OTHER], PEOPLE),
            "drug_era_start_date": on(era),
            "drug_era_end_date": on(era + 90),
        },
        "condition_era": {
            "person_id": sufferer,
            "condition_concept_id": np.tile([GASTRIC, NASAL], PEOPLE),
            "condition_era_start_date": on(event),
        },
        "concept": {"concept_id": concepts, "concept_name": [f"Name {n}" for n in concepts]},
        "concept_ancestor": pd.DataFrame(
            [(above, below) for above in concepts for below in [above, *BELOW.get(above, [])]],
            columns=["ancestor_concept_id", "descendant_concept_id"],
        ),
    }


def write_site(folder, **changes):
    """Each change is a function of the table, or None for a table that the site lacks."""
    folder.mkdir(exist_ok=True)
    for name, columns in site_tables().items():
        if change := changes.get(name, lambda rows: rows):
            change(pd.DataFrame(columns)).to_csv(folder / f"{name}.csv", index=False)
    return folder


def site_study(folder, drug=RECORDS, outcome=GASTRIC, database=None, data=None, **settings):
    place = database or {"path": "site"}
    data = {"database": place, "outcomes": {"bleed": outcome}} | (data or {})
    study = {"data": data, "exposures": {"drug": WINDOWS | drug}} | settings
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def as_files(folder, drug=None, keep=lambda rows: rows, **settings):
    """The tablets and the gastric bleeds, picked here, as a study of files."""
    tables = {name: pd.DataFrame(columns) for name, columns in site_tables().items()}
    events = tables["condition_era"].query("condition_concept_id == @GASTRIC")
    people = events.merge(tables["observation_period"]).merge(tables["death"], "left")
    # Only those who died have a planned end that is not on record.
    end = people["observation_period_end_date"]
    people["planned"] = end.mask(people["death_date"].notna(), on(LAST_DAY))
    people.assign(left=end.where(people["planned"] < on(LAST_DAY))).to_csv(folder / "people.csv")
    tablets = tables["drug_exposure"].query("drug_concept_id in (@WEAK, @STRONG)")
    keep(tablets).to_csv(folder / "tablets.csv", index=False)
    columns = {"case": "person_id", "start": "observation_period_start_date", "end": "planned"}
    columns |= {"event": "condition_era_start_date", "death": "death_date", "censor": "left"}
    exposure = {"table": {"file": "tablets.csv"}, "start": "drug_exposure_start_date"}
    study = {
        "data": {"file": "people.csv", "columns": columns},
        "exposures": {"drug": exposure | WINDOWS | (drug or {})},
    }
    (folder / "files.yaml").write_text(yaml.safe_dump(study | settings, sort_keys=False))
    return folder / "files.yaml"


def prepared(study):
    """The cases, and the records of each step of their attrition."""
    series, attrition = load_case_series(load_plan(study)["primary"])
    return series, dict(zip(attrition["step"], attrition["records"], strict=True))
