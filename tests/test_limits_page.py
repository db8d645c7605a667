"""The manual's table of limits says what the code does."""

import json
import re
from collections import defaultdict
from importlib import import_module

import pytest
from support import ROOT

from sccs_core.study.schema import json_schema

PAGE = (ROOT / "docs/reference/study-file.md").read_text("utf-8").partition("## Limits")[2]
ROWS = dict(re.findall(r"(?m)^\| (.*?) \| (.*) \|$", PAGE))
MIB, GIB = 1 << 20, 1 << 30

# The start of a row, the constant that it states, and the unit in which it does. A constant is
# found by its name, which needs its package only where two constants share it.
CONSTANTS = [
    ("A data file", "sources.MAX_FILE_BYTES", GIB),
    ("Unpacked size", "MAX_PACKING", 1),
    ("A field", "MAX_FIELD_LENGTH", 1),
    ("A study file", "study.MAX_FILE_BYTES", MIB),
    ("A study file", "MAX_NESTING", 1),
    ("A study file", "MAX_VALUES", 1),
    ("A study file's name", "MAX_NAME_BYTES", 1),
    ("A record of the audit trail", "_MAX_RECORD", MIB),
    ("Rows that", "MAX_FETCHED_ROWS", 1),
    ("Joins of one table", "MAX_JOINS", 1),
    ("Derived columns", "MAX_DERIVED", 1),
    ("An expression", "MAX_EXPRESSION_LENGTH", 1),
    ("An expression", "MAX_BRACKETS", 1),
    ("An expression", "MAX_OPERATIONS_DEEP", 1),
    ("Text that an expression", "MAX_TEXT_LENGTH", 1),
    ("The evaluation", "MAX_EXPRESSION_SECONDS", 1),
    ("The evaluation", "MAX_ENGINE_BYTES", GIB),
    ("The evaluation", "MAX_RESULT_BYTES", MIB),
    ("The derived columns and", "MAX_DERIVED_BYTES", GIB),
    ("Tables in a folder", "MAX_TABLES", 1),
    ("Event types", "MAX_LEVELS", 1),
    ("Values of a covariate", "MAX_LEVELS", 1),
    ("Bands", "MAX_BANDS", 1),
    ("An age under", "MAX_AGE", 1),
    ("Values of an exposure's", "MAX_EXPOSURE_LEVELS", 1),
    ("Dose numbers", "sources.MAX_DOSES", 1),
    ("A day number", "MAX_DAY_NUMBER", 1),
    ("The years", "FIRST_REAL_YEAR", 1),
    ("The years", "LAST_REAL_YEAR", 1),
    ("The years", "MAX_LATEST_YEAR", 1),
    ("One person's events", "MAX_RECORDS_OF_A_PERSON", 1),
    ("One person's observation", "MAX_PERIODS_TIMES_RECORDS", 1),
    ("A site's estimate", "_MAX_LOG_RI", 1),
    ("A site's estimate", "_MIN_SE", 1),
    ("A site's estimate", "analysis._MAX_SE", 1),
    ("The farthest day of a window", "MAX_DAY_NUMBER", 1),
    ("Windows", "MAX_WINDOWS", 1),
    ("Cuts", "MAX_CUTS", 1),
    ("Knots", "MAX_KNOTS", 1),
    ("The variance", "study.MIN_VARIANCE", 1),
    ("The variance", "study.MAX_VARIANCE", 1),
    ("Effects", "MAX_EFFECTS", 1),
    ("Terms", "MAX_TERMS", 1),
    ("Terms", "MAX_TERMS_BEYOND_EVENTS", 1),
    ("Events in one exact", "MAX_EXACT_EVENTS", 1),
    ("Events at which monitoring", "MAX_MONITORED_EVENTS", 1),
    ("The temporal scan", "MAX_SCAN_DAYS", 1),
    ("The temporal scan", "MAX_SCAN_REPLICATES", 1),
    ("Exposure-outcome pairs", "MAX_PAIRS", 1),
    ("Combinations", "MAX_GRID_SIZE", 1),
    ("Imputations", "MAX_DRAWS", 1),
    ("Points of the grid", "MAX_GRID_POINTS", 1),
    ("A formula", "_MAX_TOKENS", 1),
    ("People", "MAX_PEOPLE", 1),
    ("Episodes", "MAX_EPISODES", 1),
    ("The farthest day of an exposure's", "MAX_CURVE_DAYS", 1),
]
# These refuse nothing. They say how many codes a warning names, and stand for an open end of time.
NO_LIMIT = r"MAX_NAMED_\w+|MAX_DAY"


def modules_by_constant():
    """The modules that assign each constant, under `NAME` and under `package.NAME`."""
    modules = defaultdict(list)
    for file in (ROOT / "sccs_core").rglob("*.py"):
        parts = file.relative_to(ROOT).with_suffix("").parts
        assigned = re.findall(r"(?m)^([A-Z_][A-Z_, ]*)(?::.*)? = ", file.read_text("utf-8"))
        for name in re.findall(r"\w+", " ".join(assigned)):
            for key in (name, f"{parts[1]}.{name}"):
                modules[key].append(".".join(parts).removesuffix(".__init__"))
    return dict(modules)


MODULES = modules_by_constant()


def locate(constant):
    modules = MODULES.get(constant, [])
    assert len(modules) == 1, f"{constant} must name one constant, and is assigned in {modules}"
    return modules[0], constant.rpartition(".")[2]


def numbers_in(start):
    row = next(text for what, text in ROWS.items() if what.startswith(start))
    return [float(number.replace(",", "")) for number in re.findall(r"\d+(?:[,.]\d+)*", row)]


@pytest.mark.parametrize(("start", "constant", "unit"), CONSTANTS)
def test_a_row_states_its_constant(start, constant, unit):
    module, name = locate(constant)
    assert getattr(import_module(module), name) / unit in numbers_in(start)


@pytest.mark.parametrize(
    ("start", "section", "key"),
    [("Quantiles", "Age", "quantiles"), ("The lag", "Quantity", "lags")],
)
def test_a_row_states_the_bound_of_its_key(start, section, key):
    field = json.dumps(json.loads(json_schema())["$defs"][section]["properties"][key])
    assert [float(re.search(r'"maximum": (\d+)', field)[1])] == numbers_in(start)


def test_every_limit_on_the_input_has_a_row():
    of_input = r"(?:parsing|study|sources|prepare)\.((?:MAX|MOST|LARGEST|LONGEST|DEEPEST)_\w+)"
    limits = {
        (module, match[1])
        for constant, modules in MODULES.items()
        if (match := re.fullmatch(of_input, constant)) and not re.fullmatch(NO_LIMIT, match[1])
        for module in modules
    }
    assert len(limits) > 15
    assert limits - {locate(constant) for _, constant, _ in CONSTANTS} == set()
