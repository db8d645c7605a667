"""The kinds of faulty row. Each name can go under `data.exclude_faults`."""

from enum import StrEnum


class Fault(StrEnum):
    """A kind of faulty row."""

    RAGGED_ROW = "ragged_row"
    MISSING_CASE = "missing_case"
    UNKNOWN_CASE = "unknown_case"
    UNREADABLE_VALUE = "unreadable_value"
    PLACEHOLDER_DATE = "placeholder_date"
    PARTIAL_DATE = "partial_date"
    MISSING_OBSERVATION = "missing_observation"
    MISSING_BIRTH = "missing_birth"
    MISSING_COVARIATE = "missing_covariate"
    OBSERVATION_ENDS_BEFORE_START = "observation_ends_before_start"
    OBSERVATION_BEFORE_BIRTH = "observation_before_birth"
    OBSERVATION_PERIODS_OVERLAP = "observation_periods_overlap"
    FIXED_VALUE_DIFFERS = "fixed_value_differs"
    MISSING_EXPOSURE_START = "missing_exposure_start"
    MISSING_EXPOSURE_END = "missing_exposure_end"
    MISSING_EXPOSURE_CODE = "missing_exposure_code"
    MISSING_DOSE_NUMBER = "missing_dose_number"
    EXPOSURE_ENDS_BEFORE_START = "exposure_ends_before_start"
    DOSES_OUT_OF_ORDER = "doses_out_of_order"
    MISSING_EVENT = "missing_event"
    MISSING_EVENT_TYPE = "missing_event_type"
    UNKNOWN_EVENT_TYPE = "unknown_event_type"
    EVENT_OUTSIDE_OBSERVATION = "event_outside_observation"
    EVENT_AFTER_DEATH = "event_after_death"
    TWO_TYPES_ON_ONE_DAY = "two_types_on_one_day"
    HISTORIES_DISAGREE = "histories_disagree"
