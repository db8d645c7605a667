"""The manual's table of limits says what the code does."""

import json
import re
from importlib import import_module

import pytest
from support import ROOT

from sccs_core.study.json_schema import json_schema

PAGE = (ROOT / "docs/reference/study-file.md").read_text("utf-8").partition("## Limits")[2]
ROWS = dict(re.findall(r"(?m)^\| (.*?) \| (.*) \|$", PAGE))
MIB, GIB = 1 << 20, 1 << 30

# The start of a row, the constant that it states, and the unit in which it does.
CONSTANTS = [
    ("A data file", "data.files.limits.MAX_FILE_BYTES", GIB),
    ("Unpacked size", "data.files.limits.MAX_PACKING", 1),
    ("A field", "data.files.limits.MAX_FIELD_LENGTH", 1),
    ("A study file", "study.yaml_file.MAX_FILE_BYTES", MIB),
    ("A study file", "study.yaml_file.DEEPEST_NESTING", 1),
    ("A study file", "study.yaml_file.MAX_VALUES", 1),
    ("A study file's name", "pipeline.names.MAX_NAME_BYTES", 1),
    ("A record of the audit trail", "audit.archive._MAX_RECORD", MIB),
    ("Event types", "data.people.MAX_LEVELS", 1),
    ("Values of a covariate", "data.people.MAX_LEVELS", 1),
    ("Dose numbers", "data.exposure_records.MAX_DOSES", 1),
    ("A day number", "study.windows.MAX_DAY_NUMBER", 1),
    ("The years", "parsing.dates.FIRST_REAL_YEAR", 1),
    ("The years", "parsing.dates.LAST_REAL_YEAR", 1),
    ("The years", "parsing.dates.MAX_LATEST_YEAR", 1),
    ("One person's events", "data.person_limits.MAX_RECORDS_OF_A_PERSON", 1),
    ("One person's observation", "data.person_limits.MAX_PERIODS_TIMES_RECORDS", 1),
    ("A site's estimate", "analysis.site_estimates._MAX_LOG_RI", 1),
    ("A site's estimate", "analysis.site_estimates._MIN_SE", 1),
    ("A site's estimate", "analysis.site_estimates._MAX_SE", 1),
    ("The farthest day of a window", "study.windows.MAX_DAY_NUMBER", 1),
    ("Windows", "study.limits.MAX_WINDOWS", 1),
    ("Cuts", "study.limits.MAX_CUTS", 1),
    ("Knots", "models.smooth.MAX_KNOTS", 1),
    ("Effects", "analysis.model_size.MAX_EFFECTS", 1),
    ("Terms", "analysis.model_size.MAX_TERMS", 1),
    ("Terms", "analysis.model_size.MAX_TERMS_BEYOND_EVENTS", 1),
    ("Exposure-outcome pairs", "study.pairs_section.MAX_PAIRS", 1),
    ("Combinations", "study.sensitivity_section.MAX_GRID_SIZE", 1),
    ("A formula", "compat.formula._LONGEST", 1),
    ("People", "study.simulation_section.MAX_PEOPLE", 1),
    ("Episodes", "study.simulation_section.MAX_EPISODES", 1),
    ("The farthest day of an exposure's", "study.simulation_section.MAX_CURVE_DAYS", 1),
]


def numbers_in(start):
    row = next(text for what, text in ROWS.items() if what.startswith(start))
    return [float(number.replace(",", "")) for number in re.findall(r"\d+(?:[,.]\d+)*", row)]


@pytest.mark.parametrize(("start", "constant", "unit"), CONSTANTS)
def test_a_row_states_its_constant(start, constant, unit):
    module, _, name = constant.rpartition(".")
    assert getattr(import_module(f"sccs_core.{module}"), name) / unit in numbers_in(start)


@pytest.mark.parametrize(
    ("start", "section", "key"),
    [("Quantiles", "Age", "quantiles"), ("The lag", "Quantity", "lags")],
)
def test_a_row_states_the_bound_of_its_key(start, section, key):
    field = json.dumps(json.loads(json_schema())["$defs"][section]["properties"][key])
    assert [float(re.search(r'"maximum": (\d+)', field)[1])] == numbers_in(start)


def test_every_limit_on_the_input_has_a_row():
    found = set()
    for package in ("parsing", "study", "data"):
        for file in (ROOT / "sccs_core" / package).rglob("*.py"):
            module = ".".join(file.relative_to(ROOT / "sccs_core").with_suffix("").parts)
            assigned = " ".join(re.findall(r"(?m)^([A-Z_, ]+) = ", file.read_text("utf-8")))
            names = re.findall(r"\b(?:MAX|MOST|LARGEST|LONGEST|DEEPEST)_\w+", assigned)
            # The others say how many codes a warning names.
            found |= {f"{module}.{name}" for name in names if "NAMED" not in name}
    assert len(found) > 15
    assert found - {constant for _, constant, _ in CONSTANTS} == set()
