"""The tables and columns of the OMOP common data model that are read. 5.3 and 5.4 agree on them."""

PERSON, OBSERVATION_PERIOD, CONCEPT = "person", "observation_period", "concept"
DRUG_ERA, DRUG_EXPOSURE, COHORT = "drug_era", "drug_exposure", "cohort"
CONCEPT_ANCESTOR, DEATH, VISIT = "concept_ancestor", "death", "visit_occurrence"
VOCABULARY = (CONCEPT, CONCEPT_ANCESTOR)
DAYS_SUPPLY = "days_supply"
"""The one column that a table may lack, since it only serves where an end is blank."""

SEX = "sex"
SEXES = {8507: "male", 8532: "female"}


def _records(person: str, concept: str, first: str, last: str | None = None) -> dict[str, str]:
    return {"person": person, "id": concept, "first_day": first} | (
        {"last_day": last} if last else {}
    )


COLUMNS: dict[str, dict[str, str]] = {
    PERSON: {
        "person": "person_id",
        "sex": "gender_concept_id",
        "birth_year": "year_of_birth",
        "birth_month": "month_of_birth",
        "birth_day": "day_of_birth",
    },
    OBSERVATION_PERIOD: {
        "person": "person_id",
        "first_day": "observation_period_start_date",
        "last_day": "observation_period_end_date",
    },
    DRUG_ERA: _records("person_id", "drug_concept_id", "drug_era_start_date", "drug_era_end_date"),
    DRUG_EXPOSURE: _records(
        "person_id", "drug_concept_id", "drug_exposure_start_date", "drug_exposure_end_date"
    )
    | {DAYS_SUPPLY: DAYS_SUPPLY},
    "condition_era": _records("person_id", "condition_concept_id", "condition_era_start_date"),
    "condition_occurrence": _records("person_id", "condition_concept_id", "condition_start_date"),
    COHORT: _records("subject_id", "cohort_definition_id", "cohort_start_date", "cohort_end_date"),
    VISIT: _records("person_id", "visit_concept_id", "visit_start_date", "visit_end_date"),
    DEATH: {"person": "person_id", "first_day": "death_date"},
    CONCEPT: {"id": "concept_id", "name": "concept_name"},
    CONCEPT_ANCESTOR: {"ancestor": "ancestor_concept_id", "id": "descendant_concept_id"},
}
"""For each table, the model's column under our name for it."""

_DRUG_TEXTS = (
    *("stop_reason", "sig", "lot_number"),
    *("drug_source_value", "route_source_value", "dose_unit_source_value"),
)
DRUG_DETAILS = (
    *(DAYS_SUPPLY, "quantity", "refills", "verbatim_end_date"),
    *("drug_type_concept_id", "route_concept_id", "drug_source_concept_id"),
    *("provider_id", "visit_occurrence_id", "visit_detail_id", *_DRUG_TEXTS),
)
"""The columns of `drug_exposure` that are read, under their own names, if a study names them."""
DRUG_COLUMNS = {
    name: alias for alias, name in COLUMNS[DRUG_EXPOSURE].items() if alias != "person"
} | {name: name for name in DRUG_DETAILS}
"""Every column that an exposure can name, with our name for it."""

DATES = ("first_day", "last_day", "verbatim_end_date")
TEXTS = ("name", *_DRUG_TEXTS)
FRACTIONS = ("quantity",)
