"""The one place where a replicate meets the product's own analysis."""

from sccs_core.analysis.counts import case_counts
from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import format_data
from sccs_core.analysis.results import Results
from sccs_core.analysis.stages import tables_of
from sccs_core.data.tables import Frames
from sccs_core.study.schema import Study


def analyse(study: Study, tables: Frames) -> Results:
    """The `cases` table, and the tables of the headline model."""
    data = format_data(study, tables)
    model = FittedModel(data, study.headline_model)
    return tables_of([model], bool(study.curved_exposure)) | {"cases": case_counts(data)}
