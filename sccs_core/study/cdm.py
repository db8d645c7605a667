"""The tables and columns of the OMOP common data model that are read. 5.3 and 5.4 agree on them."""

PERSON, OBSERVATION_PERIOD, CONCEPT = "person", "observation_period", "concept"
DRUG_ERA, COHORT = "drug_era", "cohort"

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
    "condition_era": _records("person_id", "condition_concept_id", "condition_era_start_date"),
    "condition_occurrence": _records("person_id", "condition_concept_id", "condition_start_date"),
    COHORT: _records("subject_id", "cohort_definition_id", "cohort_start_date", "cohort_end_date"),
    CONCEPT: {"id": "concept_id", "name": "concept_name"},
}
"""For each table, the model's column under our name for it."""

DATES = ("first_day", "last_day")
TEXTS = ("name",)
