"""The event-dependent and quantitative models against the reference answers in SCCS_SHARED."""

import runpy

import pytest
from support import SHARED, needs_shared

FUNCTIONS = ("eventdepenexp", "eventdepenobs", "quantsccs")
PATHS = [path for name in FUNCTIONS for path in sorted(SHARED.glob(f"reference/{name}-*.json"))]

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::sccs_core.SccsWarning")]


@pytest.mark.parametrize("path", PATHS, ids=[path.stem for path in PATHS])
def test_call(path):
    assert runpy.run_path(str(SHARED / "check_reference.py"))["check_call"](path) == []
