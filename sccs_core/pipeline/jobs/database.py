"""The one extraction of a database study. Imports are late, as in `steps`."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.audit.runs.manifest import GIVEN_EXTRACT
from sccs_core.errors import SccsError
from sccs_core.pipeline.stage_files import read_plan
from sccs_core.sources.omop.request import Request

if TYPE_CHECKING:
    from sccs_core.sources.omop.extract import DatabaseExtract


def extract(plan_file: Path, folder: Path, record_file: Path) -> None:
    from sccs_core.sources.omop.extraction import extract_for

    studies = read_plan(plan_file).values()
    given = os.environ.get(GIVEN_EXTRACT)
    whole = read_extract(Path(given) if given else None) or extract_for(studies)
    if whole.request != Request.of(studies):
        raise SccsError("The bundle's extract is not this plan's. Name a database with --data.")
    whole.write(folder)
    record_file.write_text(json.dumps(whole.record(), indent=1) + "\n", "utf-8")


def read_extract(folder: Path | None) -> "DatabaseExtract | None":
    """A study of files has none."""
    from sccs_core.sources.omop.extract import DatabaseExtract

    return DatabaseExtract.read(folder) if folder else None
