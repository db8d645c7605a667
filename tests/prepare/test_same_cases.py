"""The same invented people give the same cases, whether they come as files or as OMOP tables."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from sccs_core.analysis.sensitivity.choice import choose_analyses
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.errors import SccsError
from sccs_core.estimation.formatting import format_data
from sccs_core.prepare.cases import load_case_series
from sccs_core.prepare.step import Step
from sccs_core.prepare.steps import STEPS
from sccs_core.prepare.steps.events import first_events
from sccs_core.sources.records import OMOP
from sccs_core.study.schema import Study
from sccs_core.study.sections.population import Population
from sccs_core.study.validation import validate

DRUG, OUTCOME, STAYS, LAST_DAY = 11, 22, 33, 1400
# For each key of `population`, a value that changes these people's cases.
EXAMPLES = {
    "follow_up": "planned",
    "event_deaths_within": 30,
    "naive_period": "200 days",
    "study_start": "2015-09-01",
    "study_end": "2017-06-30",
    "study_periods": [["2015-06-01", "2016-05-31"], ["2017-01-01", "2017-12-31"]],
    "nesting_cohort": 1,
    "sample": 10,
    "while_in_use": "drug",
    "min_age": "62 years",
    "max_age": "63 years",
    "subgroup": {"sex": "female"},
    "exposed_to": "drug",
    "exclude_deaths_within": 90,
    "exclude_last_days_of_life": 90,
    "from_first": "drug",
    "risk_interval": {"exposure": "drug", "control": [[29, 200]]},
    "periods": "pooled",
    "unobserved": {"stays": {"cohorts": STAYS, "days": [-3, "end+10"]}},
}
# The keys that only one source takes, with the source that refuses them.
REFUSED_BY = {"nesting_cohort": "files"}
# These change nothing unless the data know who died. The others work with or without that.
NEED_DEATHS = ["follow_up", "event_deaths_within"]
OF_DEATHS = [*NEED_DEATHS, "exclude_deaths_within", "exclude_last_days_of_life", "unobserved"]


def on(day):
    return str(date(2015, 1, 1) + timedelta(int(day)))


def invented_people():
    """Every third has two periods, with the drug in the later one alone."""
    random, periods, events, eras = np.random.default_rng(1), [], [], []
    for person in range(1, 201):
        spans = [(random.integers(100), random.choice([random.integers(1000, 1300), LAST_DAY]))]
        if person % 3 == 0:
            spans = [(spans[0][0], random.integers(400, 500)), (550, spans[0][1])]
        for first, last in spans:
            periods.append((person, first, last))
            events += [(person, day) for day in random.integers(first, last, random.integers(4))]
        for first in random.choice(np.arange(560, 880, 40), random.integers(3), replace=False):
            eras.append((person, first, first + 9))
    return periods, events, eras


def write_both(folder, periods, events, eras):
    """Rows are a person, and days since the start of 2015."""
    periods, events, eras = (
        pd.DataFrame([(person, *map(on, days)) for person, *days in rows], columns=["id", *names])
        for rows, names in ((periods, ["from", "to"]), (events, ["day"]), (eras, ["from", "to"]))
    )
    ids = periods["id"].unique()
    people = pd.DataFrame({"id": ids, "year": 1950 + ids % 7, "female": ids % 2 == 1})
    main = periods.merge(people)
    # Of those whose last period ends early, the women died.
    is_last = ~main["id"].duplicated(keep="last")
    died = is_last & main["female"] & (main["to"] < on(LAST_DAY))
    tables = {
        "people": main.assign(
            born=main["year"].astype(str) + "-03-09",
            sex=np.where(main["female"], "female", "male"),
            early=main["to"] < on(LAST_DAY),
            died=main["to"].where(died),
            left=main["to"].where(~died & (main["to"] < on(LAST_DAY))),
            planned=main["to"].mask(died, on(LAST_DAY)),
        ),
        "death": main.loc[died, ["id", "to"]].set_axis(["person_id", "death_date"], axis=1),
        "events": events,
        "eras": eras,
        "person": pd.DataFrame(
            {
                "person_id": ids,
                "gender_concept_id": np.where(people["female"], 8532, 8507),
                "year_of_birth": people["year"],
                "month_of_birth": 3,
                "day_of_birth": 9,
            }
        ),
        "observation_period": periods.set_axis(
            ["person_id", "observation_period_start_date", "observation_period_end_date"], axis=1
        ),
        "condition_era": events.set_axis(["person_id", "condition_era_start_date"], axis=1).assign(
            condition_concept_id=OUTCOME
        ),
        "drug_era": eras.set_axis(
            ["person_id", "drug_era_start_date", "drug_era_end_date"], axis=1
        ).assign(drug_concept_id=DRUG),
    }
    # The drug's eras also serve as the spans that are not observed.
    tables["cohort"] = eras.set_axis(
        ["subject_id", "cohort_start_date", "cohort_end_date"], axis=1
    ).assign(cohort_definition_id=STAYS)
    tables["visit_occurrence"] = eras.set_axis(
        ["person_id", "visit_start_date", "visit_end_date"], axis=1
    ).assign(visit_concept_id=STAYS)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def study_on(source, folder, deaths=False, **settings):
    if source == "omop":
        database = {"path": str(folder), "deaths": deaths}
        data, drug = {"database": database, "outcomes": {"event": OUTCOME}}, {"concepts": DRUG}
    else:
        columns = {"case": "id", "start": "from", "end": "to", "event": "day", "birth": "born"}
        ends = {"end": "planned", "death": "died", "censor": "left"}
        data = {
            "file": str(folder / "people.csv"),
            "columns": columns | (ends if deaths else {"ended_early": "early"}),
            "event_table": {"file": str(folder / "events.csv")},
        }
        drug = {"table": {"file": str(folder / "eras.csv")}, "start": "from", "end": "to"}
        if spans := settings.get("population", {}).get("unobserved"):
            in_file = {name: rule | drug | {"cohorts": None} for name, rule in spans.items()}
            settings["population"] = settings["population"] | {"unobserved": in_file}
    exposures = {"drug": drug | {"windows": {"risk": [0, 28]}}}
    return validate(Study, {"data": data, "exposures": exposures} | settings, source)


def cases_of(source, folder, **settings):
    """Each stratum's periods, with their dates, events and the episodes that reach into them."""
    series, _ = load_case_series(study_on(source, folder, **settings))
    periods, events, drug, strata = series.periods, series.events, series.exposures["drug"], {}
    for row, (start, end) in enumerate(zip(periods.start, periods.end, strict=True)):
        at_risk = (drug.period == row) & (drug.start <= end) & (drug.start + 28 >= start)
        strata.setdefault(periods.stratum[row], []).append(
            (
                int(series.identifiers[periods.person[row]]),
                (periods.origin[row], start, end, series.ended_early[row]),
                events.day[events.period == row].tolist(),
                drug.start[at_risk].tolist(),
            )
        )
    return sorted(strata.values())


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_both(tmp_path_factory.mktemp("people"), *invented_people())


@pytest.fixture(scope="module")
def everyone(people):
    return cases_of("files", people)


@pytest.mark.parametrize(
    ("key", "deaths"),
    [(key, False) for key in Population.model_fields if key not in NEED_DEATHS]
    + [(key, True) for key in OF_DEATHS],
)
def test_every_population_key_gives_the_same_cases(key, deaths, people, everyone, monkeypatch):
    assert key in EXAMPLES, f"Add a value for population.{key} to EXAMPLES."
    population = {key: EXAMPLES[key]} | ({"follow_up": "planned"} if key in NEED_DEATHS else {})
    if key in REFUSED_BY:
        with pytest.raises(SccsError, match=f"population.{key}"):
            study_on(REFUSED_BY[key], people, population=population)
        return
    # Both sources get one rule for first events: the first of each observation period.
    monkeypatch.setattr(first_events, "source_of", lambda study: OMOP)
    for events in ("first", "all"):
        settings = {"deaths": deaths, "population": population, "events": events}
        from_files = cases_of("files", people, **settings)
        assert from_files == cases_of("omop", people, **settings)
        assert len(from_files) >= 10
    assert from_files != everyone


def test_visits_serve_as_unobserved_spans_as_a_cohort_does(people, everyone):
    from_visits, from_cohort = (
        cases_of("omop", people, population={"unobserved": {"stays": {key: STAYS}}})
        for key in ("visits", "cohorts")
    )
    assert from_visits == from_cohort != everyone


@pytest.mark.parametrize(
    ("age_at", "wanted"),
    [("2016-03-09", "62 or over"), ("start", {"to": 61}), ("drug", ["under 62", ""])],
)
def test_bands_of_age_give_the_same_cases(age_at, wanted, people):
    settings = {
        "covariates": {"band": {"age_at": age_at, "cuts": 62}},
        # A database's stratum has only the episodes of its own periods.
        "population": {"subgroup": {"band": wanted}, "periods": "pooled"},
    }
    from_files = cases_of("files", people, **settings)
    assert from_files == cases_of("omop", people, **settings)
    assert 10 <= len(from_files) < len(cases_of("files", people, population={"periods": "pooled"}))


@pytest.mark.parametrize(
    ("settings", "in_files", "in_omop"),
    [
        # A person's first event, or that of each period.
        ({"events": "first"}, [(1, 1), (2, 1)], [(1, 1), (1, 1), (2, 1)]),
        # A database drops a case that is left with one day.
        ({"population": {"naive_period": "100 days"}}, [(1, 1), (2, 1)], [(2, 1)]),
        # A database does not use an era that ended before the observation period.
        ({"population": {"from_first": "drug"}}, [(1, 1), (1, 1)], [(1, 1)]),
        # A database cuts to the study period first, so a later event takes nobody out.
        (
            {"population": {"exclude_deaths_within": 20, "study_end": on(150)}},
            [(1, 1)],
            [(1, 1), (2, 1)],
        ),
    ],
)
def test_the_sources_differ_where_ohdsi_does(tmp_path, settings, in_files, in_omop):
    periods = [(1, 0, 400), (1, 1300, LAST_DAY), (2, 0, 900)]
    events = [(1, 50), (1, LAST_DAY), (2, 120)]
    if "exclude_deaths_within" in settings.get("population", {}):
        events = [(1, 50), (2, 120), (2, 890)]
    write_both(tmp_path, periods, events, [(1, 10, 19)])
    for source, expected in (("files", in_files), ("omop", in_omop)):
        cases = cases_of(source, tmp_path, **settings)
        assert [(person, len(days)) for ((person, _, days, _),) in cases] == expected


def test_a_step_cannot_leave_out_cases_without_a_row(people, monkeypatch):
    silent = Step(lambda study: True, lambda records, *_: records.take(np.arange(3)), str)
    monkeypatch.setattr("sccs_core.prepare.steps.STEPS", [*STEPS, silent])
    with pytest.raises(RuntimeError, match="must add its row"):
        cases_of("files", people)


@pytest.mark.parametrize("source", ["files", "omop"])
@pytest.mark.parametrize("days_earlier", [0, 1])
def test_the_last_days_of_life_stay_where_they_hold_every_event(tmp_path, source, days_earlier):
    """Person 1 ends early, and person 2, who is no case, shows when the database ends."""
    days = 30
    events = [(1, 400), (1, 400 - days - days_earlier)]
    write_both(tmp_path, [(1, 0, 400), (2, 0, LAST_DAY)], events, [(1, 10, 19)])
    others = [name for name in DEFAULTS if name != "without_early_deaths"]
    study = study_on(source, tmp_path, sensitivity={"deaths_within": days, "skip": others})
    analyses = choose_analyses({"primary": study}, format_data(study).series)
    (remedy,) = (analysis for analysis in analyses if analysis.name == "without_early_deaths")
    if days_earlier:
        assert remedy.study.population.exclude_last_days_of_life == days
    else:
        assert remedy.study is None
        assert remedy.reason == "Every event lies in the last days of a life."
