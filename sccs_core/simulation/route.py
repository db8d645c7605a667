"""The one place where a replicate meets the product's own analysis."""

from collections.abc import Collection

from sccs_core.analysis.counts import case_counts
from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import format_data
from sccs_core.analysis.results import Results
from sccs_core.analysis.stages import tables_of
from sccs_core.checks.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.checks.diagnostics.items import answer_of
from sccs_core.checks.diagnostics.run import diagnose
from sccs_core.data.tables import Frames
from sccs_core.study.schema import Study


def analyse(study: Study, tables: Frames) -> Results:
    """The `cases` table, and the tables of the headline model."""
    data = format_data(study, tables)
    model = FittedModel(data, study.headline_model)
    return tables_of([model], bool(study.curved_exposure)) | {"cases": case_counts(data)}


def answer(study: Study, tables: Frames, items: Collection[str]) -> dict[str, str]:
    """The checklist's answers. A check that crashes stops the run, or it would raise no concern."""
    names = [name for name, one in DIAGNOSTICS.items() if one.item in items]
    rows = diagnose(format_data(study, tables), study, tables, names)["diagnostics"]
    return {item: answer_of(rows, study, item) for item in items}
