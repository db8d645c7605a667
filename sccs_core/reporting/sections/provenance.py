"""Where the report's numbers come from."""

from importlib.metadata import version

from sccs_core.reporting.markdown import blocks, literal
from sccs_core.reporting.stored import StoredStudy
from sccs_core.text import listed

_PACKAGES = {"NumPy": "numpy", "SciPy": "scipy", "pandas": "pandas", "statsmodels": "statsmodels"}


def provenance(stored: StoredStudy) -> str:
    versions = listed([f"{name} {version(package)}" for name, package in _PACKAGES.items()])
    return blocks(
        "## Provenance {#provenance}",
        literal(
            f"The analysis ran in sccs-core {version('sccs-core')}, with {versions}. Its seed was "
            f"{stored.study.seed}. The folder tables, beside this report, holds every number at "
            "full precision."
        ),
    )
