"""OHDSI's reference cases as study files, and a study's cells in the form of their answers."""

import json
from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from sccs_core.design.factors import OTHER_DRUGS
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.estimation.effects import Scope
from sccs_core.estimation.formatting import format_series
from sccs_core.methods.solvers.solution import drug_terms
from sccs_core.parsing.dates import day_number
from sccs_core.prepare.cases import take_steps
from sccs_core.prepare.step import split_periods
from sccs_core.prepare.steps import steps_of
from sccs_core.prepare.steps.exposures.eras import STEP as ERAS
from sccs_core.prepare.steps.exposures.eras import exposure_episodes
from sccs_core.sources.omop.cases import sex_covariate, sex_subgroup
from sccs_core.sources.records import Attrition, Records
from sccs_core.sources.series import (
    MAX_DAY,
    Clock,
    EarlyEnds,
    Episodes,
    Eras,
    Events,
    Periods,
)
from sccs_core.study.cdm import SEX
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.validation import validate
from sccs_core.study.windows import Window
from support import SHARED

REFERENCE, OMOP = SHARED / "database/reference", SHARED / "database/omop"
PROBE = "end_probe"
marks = [
    pytest.mark.ohdsi,
    pytest.mark.skipif(
        not REFERENCE.is_dir(), reason="The folder of reference cases, SCCS_SHARED, is absent"
    ),
]


def reference(name):
    path = REFERENCE / f"{name}.json"
    return json.loads(path.read_text("utf-8")) if path.is_file() else {"cases": []}


def each_case(name):
    cases = reference(name)["cases"]
    return pytest.mark.parametrize("case", cases, ids=[case["id"] for case in cases])


def day(text):
    return day_number(date.fromisoformat(text))


def study_of(given, drugs, database="unused"):
    """`drugs` are all the concepts that occur."""
    rules, table = given.get("population", {}), given.get("outcome_table", "condition_era")
    assert set(rules) <= {
        *("naive_days", "first_outcome_only", "min_age", "max_age"),
        *("sexes", "restrict_to_exposure"),
    }
    drugs = given.get("exposure_ids") or drugs
    exposures = _exposures(
        [window for window in given["windows"] if not window.get("penalised")], drugs
    )
    population = {
        "naive_period": f"{rules.get('naive_days') or 0} days",
        "study_periods": [
            [period["start"], period["end"]] for period in given.get("study_periods") or []
        ],
        "nesting_cohort": given.get("nesting_cohort_id"),
        "subgroup": rules.get("sexes") and {SEX: rules["sexes"]},
    }
    for key in ("min_age", "max_age"):
        population[key] = None if rules.get(key) is None else f"{rules[key]} years"
    if drug := rules.get("restrict_to_exposure"):
        names = {tuple(exposure["concepts"]): name for name, exposure in exposures.items()}
        population["while_in_use"] = names[drug,]
    if control := given.get("control_window"):
        (name,) = exposures
        assert exposures[name]["concepts"] == _included(control, drugs)
        population["risk_interval"] = {"exposure": name, "control": [_written(control)]}
    settings = {
        "data": {
            "database": {"path": database}
            | ({} if table == "cohort" else {"condition_table": table}),
            "outcomes": {
                "outcome": {
                    "cohorts" if table == "cohort" else "concepts": given.get("outcome_id", 1)
                }
            },
        },
        "exposures": exposures,
        "population": population,
        "events": "first" if rules.get("first_outcome_only") else "all",
        "inference": {"interval": "profile"},
    }
    for scale in ("age", "season", "calendar"):
        if knots := given.get(f"{scale}_knots"):
            settings[scale] = {"curve": {"kind": "monthly", "knots": knots}}
    if others := [window for window in given["windows"] if window.get("penalised")]:
        assert all(window["per_id"] and not window["first_only"] for window in others)
        settings["other_drugs"] = {
            "windows": {window["name"]: _written(window) for window in others},
            "exclude": sorted(set(drugs) - set(_included(others[0], drugs))),
            "variance": given["laplace_variance"],
        }
    return validate(Study, settings, "reference")


def _included(window, drugs):
    return sorted(set(window["include"] or drugs) - set(window["exclude"]))


def _written(window):
    return [
        window[side] if window[f"{side}_anchor"] == "start" else f"end{window[side]:+d}"
        for side in ("start", "end")
    ]


def _exposures(windows, drugs):
    """Windows of the same eras share an exposure, unless they overlap within one era."""
    exposures = []
    for window in windows:
        days = _written(window)
        always_empty = window["start_anchor"] == window["end_anchor"] and (
            window["start"] > window["end"]
        )
        if always_empty or not _included(window, drugs):
            continue
        eras = {
            "concepts": _included(window, drugs),
            "drugs": "separate" if window["per_id"] else "shared",
            "episodes": "first" if window["first_only"] else "all",
            "overlap": "ohdsi",
        }
        for exposure in exposures:
            taken = map(Window.parse, exposure["windows"].values())
            if eras.items() <= exposure.items() and not any(
                map(Window.parse(days).overlaps, taken)
            ):
                exposure["windows"][window["name"]] = days
                break
        else:
            exposures.append(eras | {"windows": {window["name"]: days}})
    return {f"drug{place}": exposure for place, exposure in enumerate(exposures)}


def drugs_in(cases):
    return sorted({era["id"] for case in cases for era in case["eras"]})


def formatted_cases(study, cases):
    """For cases that are formed already, with days counted from their observation's start."""
    number = np.arange(len(cases))
    age, first, last = (
        np.array([case[key] for case in cases])
        for key in ("age_days_at_origin", "first_day", "last_day")
    )
    origin = np.array([day(case["origin_date"]) for case in cases]) - age
    events = [
        (n, age[n] + outcome, 0) for n in number for outcome in sorted({*cases[n]["outcome_days"]})
    ]
    eras = [
        (n, era["id"], age[n] + era["start"], age[n] + era["end"])
        for n in number
        for era in cases[n]["eras"]
    ]
    sex, never = sex_covariate([case["sex"] for case in cases]), np.full(len(cases), MAX_DAY)
    eras, attrition = Eras(*np.array(eras, dtype=np.int64).reshape(-1, 4).T), Attrition()
    records = Records(
        Periods(number, number, age, age + last, origin),
        Events(*np.array(events, dtype=np.int64).reshape(-1, 3).T),
        {},
        np.array([case["case"] for case in cases]),
        clock=Clock("age", dated=True),
        early_ends=EarlyEnds(never, never),
        observed_from=age,
        in_subgroup=sex_subgroup(study, sex),
    )
    attrition.after("Given", records)
    by_exposure = {
        name: eras[np.isin(eras.drug, exposure.ids)] for name, exposure in study.exposures.items()
    }
    records = replace(records, exposures=exposure_episodes(study, by_exposure, attrition))
    records = split_periods(records, study, number, origin + age + first, origin + age + last)
    steps = steps_of(study)
    series = take_steps(records, steps[steps.index(ERAS) + 1 :], study, attrition)
    series = attrition.after("Cases analysed", series.cases())
    return format_series(study, concatenate_types(series), attrition.table())


def with_probe(data, days):
    """The last days of each case, as one more exposure."""
    if not days:
        return data
    study, series, ends = data.study, data.series, data.series.periods.end
    probe = Exposure(concepts=[1], windows={PROBE: [1 - days, 0]})
    episodes = Episodes(np.arange(len(ends)), ends, ends, np.ones_like(ends))
    return format_series(
        study.model_copy(update={"exposures": {**study.exposures, PROBE: probe}}),
        replace(series, exposures={**series.exposures, PROBE: episodes}),
        data.attrition,
    )


def covariate(exposure, window):
    """OHDSI's name for it."""
    return f"{window}:{exposure.partition(':')[2]}".rstrip(":")


def patterns(data):
    """The levels at which each covariate is 1."""
    effects = Scope(data, None).exposure_effects()
    return {covariate(effect.exposure, effect.window): effect.pattern for effect in effects}


def rows_by_stratum(data):
    """For each stratum, the days and events of each set of covariates."""
    cells, active = data.cells, defaultdict(set)
    for name, pattern in patterns(data).items():
        for cell in np.flatnonzero(cells.where(pattern)):
            active[cell].add(name)
    if data.study.other_drugs:
        names = [f"{window}:{concept}" for concept, _, window in drug_terms(data)]
        terms = data.factors[OTHER_DRUGS].terms[cells.levels[OTHER_DRUGS]]
        for cell, term in zip(*terms.nonzero(), strict=True):
            active[cell].add(names[term])
    return [
        {frozenset(active[cell]): (days[cell], events[cell]) for cell in np.flatnonzero(days)}
        for days, events in zip(cells.days.toarray(), cells.events.toarray(), strict=True)
    ]


def expected_rows(rows):
    return {frozenset(row["active"]): (row["days"], row["outcomes"]) for row in rows}


def in_model(data):
    """OHDSI leaves out a case whose time is not cut. Here it stays, and adds nothing."""
    return np.diff(data.cells.days.indptr) > 1
