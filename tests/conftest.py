"""Gives Quarto to the tests that need it, where it is kept off the PATH for the others."""

import os
import shutil

import pytest

# Every workflow would use a Quarto on the PATH, and take several times as long.
QUARTO_FOLDER = os.environ.get("SCCS_QUARTO_FOLDER")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with pytest.MonkeyPatch.context() as patch:
        if QUARTO_FOLDER and item.get_closest_marker("quarto"):
            patch.setenv("PATH", QUARTO_FOLDER, prepend=os.pathsep)
        return (yield)


def pytest_runtest_setup(item):
    if item.get_closest_marker("quarto") and not QUARTO_FOLDER and not shutil.which("quarto"):
        pytest.skip("Quarto is not on the PATH, and SCCS_QUARTO_FOLDER is not set")
