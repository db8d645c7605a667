"""The product against the reference answers in SCCS_SHARED."""

import importlib.util
import json

import pandas as pd
import pytest
from support import SHARED, needs_shared

from sccs_core import compat
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import fit_all_types
from sccs_core.results.storage import combined
from sccs_core.study.plan import load_plan

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::sccs_core.SccsWarning")]


def for_each_case(pattern):
    paths = sorted(SHARED.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=[path.stem for path in paths])


@pytest.fixture(scope="module")
def checker():
    spec = importlib.util.spec_from_file_location("checker", SHARED / "check_reference.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@for_each_case("reference/*.json")
def test_call(checker, path):
    function = json.loads(path.read_text())["function"]
    if function not in compat.__all__:
        pytest.skip(f"compat has no {function}")
    assert checker.check_call(path) == []


@for_each_case("studies/*.yaml")
def test_study_estimates(checker, path):
    assert checker.check_study(path) == []


@for_each_case("studies/*.yaml")
def test_study_tests(checker, path):
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    results = fit_all_types(format_data(load_plan(path)["primary"]))
    tests = combined([("primary", results)])["tests"]
    assert len(tests) == len(expected["tests"])
    keys = ["reduced", "full"]
    assert checker.check_table(tests, expected["tests"], keys, expected["tolerance"]) == []


def test_formatdata():
    case = json.loads((SHARED / "reference/standard-itp-three-windows.json").read_text())
    del case["args"]["formula"]
    data = pd.read_csv(SHARED / "data/itpdat.txt.gz", sep="\t")
    expected = pd.read_csv(SHARED / "reference/formatdata-itp.csv")
    pd.testing.assert_frame_equal(compat.formatdata(**case["args"], data=data), expected)
