"""Orders the tests, and gives Quarto to those that need it, where it is kept off the PATH."""

import gc
import os
import shutil

import pytest

from sccs_core.startup import collect_garbage_rarely

# Every workflow would use a Quarto on the PATH, and take several times as long.
QUARTO_FOLDER = os.environ.get("SCCS_QUARTO_FOLDER")
# Workers take whole files in turn. They end together if the long files come first.
LONGEST_FIRST = """
    test_workflow test_report test_audit test_spark test_packaging test_sequences test_seal
    test_upgrade test_releasable test_authors_report test_blinding_properties test_pair_reports
    test_rendering test_plain_words test_small_cells_properties test_small_cells test_validation
    test_layouts test_experiments test_pair_release test_secondary test_lock test_sensitivity
    test_pair_calibration test_blinding test_remedies test_checklist test_verdicts
""".split()  # noqa: SIM905


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    # Pytest's own order within a file stays.
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_configure():
    collect_garbage_rarely()


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """Otherwise each full collection searches all the modules and tests that are loaded."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with pytest.MonkeyPatch.context() as patch:
        if QUARTO_FOLDER and item.get_closest_marker("quarto"):
            patch.setenv("PATH", QUARTO_FOLDER, prepend=os.pathsep)
        return (yield)


def pytest_runtest_setup(item):
    if item.get_closest_marker("quarto") and not QUARTO_FOLDER and not shutil.which("quarto"):
        pytest.skip("Quarto is not on the PATH, and SCCS_QUARTO_FOLDER is not set")
