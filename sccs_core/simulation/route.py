"""The one place where a replicate meets the product's own analysis."""

from collections.abc import Collection

import pandas as pd

from sccs_core.analysis.sensitivity.changes import HeadlineFit, changes
from sccs_core.analysis.sensitivity.choice import analyses_table, choose_analyses
from sccs_core.analysis.sensitivity.fitting import formatted
from sccs_core.analysis.sensitivity.later_exposure import doubt_about_later_exposure
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.analysis.sensitivity.verdicts import verdicts
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.items import answer_of
from sccs_core.diagnostics.run import diagnose
from sccs_core.errors import SccsError
from sccs_core.estimation.counts import case_counts
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import tables_of
from sccs_core.frames import Results
from sccs_core.results.storage import as_table
from sccs_core.sources.tables import Frames, Tables
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study


def analyse(study: Study, tables: Frames) -> Results:
    """The `cases` table, and the tables of the headline model."""
    data = format_data(study, tables)
    model = FittedModel(data, study.headline_model)
    return tables_of([model], bool(study.curved_exposure)) | {"cases": case_counts(data)}


def compare(study: Study, tables: Frames) -> Results:
    """The `estimates`, the `analyses` and the verdicts in `sensitivity`, for the default set."""
    read = Tables(study, tables)
    primary = HeadlineFit(format_data(study, read))
    analyses = choose_analyses({PRIMARY: study}, primary.data.series)
    plan, estimates, found = {PRIMARY: study}, _estimates(PRIMARY, primary), []
    for analysis in analyses[1:]:
        if analysis.study is None:
            continue
        try:
            fitted = HeadlineFit(formatted(analysis, primary.data, read))
        except SccsError:
            # An analysis that fails has no say in the conclusion.
            continue
        plan[analysis.name] = analysis.study
        estimates += _estimates(analysis.name, fitted)
        if analysis.is_judged:
            found += [row | {"analysis": analysis.name} for row in changes(primary, fitted)]
    results = {
        "estimates": pd.DataFrame(estimates),
        "analyses": analyses_table(analyses),
        "changes": as_table("changes", found),
    }
    return results | {"sensitivity": verdicts(results, plan)}


def answer(study: Study, tables: Frames, items: Collection[str]) -> dict[str, str]:
    """The checklist's answers. A check that crashes stops the run, or it would raise no concern."""
    names = [name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.item in items]
    rows = diagnose(format_data(study, tables), study, tables, names)["diagnostics"]
    doubt = ""
    if "A2" in items:
        compared = compare(with_remedies_of(study, "A2"), tables)
        doubt = doubt_about_later_exposure(compared["analyses"], compared["sensitivity"])
    return {item: answer_of(rows, study, item, in_doubt=bool(doubt)) for item in items}


def with_remedies_of(study: Study, item: str) -> Study:
    """The study with no default analysis but those of this item of the checklist."""
    others = (name for name, default in DEFAULTS.items() if default.item != item)
    sensitivity = study.sensitivity.model_copy(update={"skip": (*study.sensitivity.skip, *others)})
    return study.model_copy(update={"sensitivity": sensitivity, "variants": (), "analyses": {}})


def _estimates(name: str, fitted: HeadlineFit) -> list[dict[str, object]]:
    inference = fitted.data.study.inference
    return [
        {"analysis": name, "model": fitted.model.name} | part.row(effect, inference)
        for part in fitted.model.parts
        for effect in part.effects
        if not effect.is_time
    ]
