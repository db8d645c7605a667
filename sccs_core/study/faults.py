"""The kinds of faulty row. Each name, in lower case, can go under `data.exclude_faults`."""

from enum import StrEnum, auto


class Fault(StrEnum):
    """A kind of faulty row."""

    RAGGED_ROW = auto()
    MISSING_CASE = auto()
    UNKNOWN_CASE = auto()
    UNREADABLE_VALUE = auto()
    PLACEHOLDER_DATE = auto()
    PARTIAL_DATE = auto()
    MISSING_OBSERVATION = auto()
    MISSING_BIRTH = auto()
    MISSING_COVARIATE = auto()
    OBSERVATION_ENDS_BEFORE_START = auto()
    OBSERVATION_BEFORE_BIRTH = auto()
    OBSERVATION_PERIODS_OVERLAP = auto()
    FIXED_VALUE_DIFFERS = auto()
    MISSING_EXPOSURE_START = auto()
    MISSING_EXPOSURE_END = auto()
    MISSING_EXPOSURE_CODE = auto()
    MISSING_DOSE_NUMBER = auto()
    EXPOSURE_ENDS_BEFORE_START = auto()
    DOSES_OUT_OF_ORDER = auto()
    MISSING_EVENT = auto()
    MISSING_EVENT_TYPE = auto()
    UNKNOWN_EVENT_TYPE = auto()
    EVENT_OUTSIDE_OBSERVATION = auto()
    EVENT_AFTER_DEATH = auto()
    TWO_TYPES_ON_ONE_DAY = auto()
    HISTORIES_DISAGREE = auto()
