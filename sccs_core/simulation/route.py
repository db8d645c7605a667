"""The one place where a replicate meets the product's own analysis."""

from sccs_core.analysis.counts import case_counts
from sccs_core.analysis.formatted import format_data
from sccs_core.analysis.results import Results
from sccs_core.analysis.stages import fit_all_types, fit_each_type
from sccs_core.data.tables import Frames
from sccs_core.study.schema import Study


def analyse(study: Study, tables: Frames) -> Results:
    """The `cases` table, and the headline model's rows of `estimates` and `time_effects`."""
    data, model = format_data(study, tables), study.headline_model
    fitted = (fit_each_type if model == "separate" else fit_all_types)(data)
    headline = {
        name: rows[rows["model"] == model] for name, rows in fitted.items() if "model" in rows
    }
    return headline | {"cases": case_counts(data)}
