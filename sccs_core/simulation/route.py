"""The one place where a replicate meets the product's own analysis."""

from collections.abc import Collection
from contextlib import suppress

import pandas as pd

from sccs_core.analysis.runner import AnalysisRun, Stage, diagnostics, headline_model, run_analysis
from sccs_core.analysis.sensitivity.changes import (
    changes_from,
    sensitivity_run,
)
from sccs_core.analysis.sensitivity.choice import analyses_table, choose_analyses
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.analysis.sensitivity.verdicts import answer_later_exposure, verdicts
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.gates import answer_of
from sccs_core.errors import SccsError
from sccs_core.estimation.effects import case_counts
from sccs_core.frames import Results, stacked
from sccs_core.results.storage import as_table
from sccs_core.sources.tables import Frames, Tables
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study


def analyse(study: Study, tables: Frames) -> Results:
    """The `cases` table, and the tables of the headline model."""
    cases = Stage(lambda run: {"cases": case_counts(run.data)})
    fit = headline_model(with_curves=bool(study.curved_exposure))
    return run_analysis(AnalysisRun(study, tables), fit, cases)


def compare(study: Study, tables: Frames) -> Results:
    """The `estimates`, the `analyses` and the verdicts in `sensitivity`, for the default set."""
    primary = AnalysisRun(study, Tables(study, tables))
    changes = changes_from(primary)
    analyses = choose_analyses({PRIMARY: study}, primary.data.series)
    plan, parts = {PRIMARY: study}, {PRIMARY: run_analysis(primary, _EXPOSURE_ESTIMATES)}
    for analysis in analyses[1:]:
        if analysis.study is None:
            continue
        stages = [_EXPOSURE_ESTIMATES, changes] if analysis.is_judged else [_EXPOSURE_ESTIMATES]
        # An analysis that fails has no say in the conclusion.
        with suppress(SccsError):
            parts[analysis.name] = run_analysis(sensitivity_run(analysis, primary), *stages)
            plan[analysis.name] = analysis.study
    results = stacked(
        {table: rows.assign(analysis=name) for table, rows in part.items()}
        for name, part in parts.items()
    )
    results["analyses"] = analyses_table(analyses)
    results["changes"] = as_table("changes", results.get("changes", []))
    return results | {"sensitivity": verdicts(results, plan)}


def answer(study: Study, tables: Frames, items: Collection[str]) -> dict[str, str]:
    """The checklist's answers. A check that crashes stops the run, or it would raise no concern."""
    names = [name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.item in items]
    rows = run_analysis(AnalysisRun(study, tables), diagnostics(names))["diagnostics"]
    answers = {item: answer_of(rows, study, item) for item in items}
    if "A2" in items:
        compared = compare(with_remedies_of(study, "A2"), tables)
        answers["A2"], _ = answer_later_exposure(answers["A2"], compared, study)
    return answers


def with_remedies_of(study: Study, item: str) -> Study:
    """The study with no default analysis but those of this item of the checklist."""
    others = (name for name, default in DEFAULTS.items() if default.item != item)
    sensitivity = study.sensitivity.replace(skip=(*study.sensitivity.skip, *others))
    return study.replace(sensitivity=sensitivity, variants=(), analyses={})


def _exposure_estimates(run: AnalysisRun) -> Results:
    """The effects of time are many, and no verdict needs them."""
    model = run.model()
    rows = (
        {"model": model.name} | part.row(effect, run.study.inference)
        for part in model.parts
        for effect in part.effects
        if not effect.is_time
    )
    return {"estimates": pd.DataFrame(rows)}


_EXPOSURE_ESTIMATES = Stage(_exposure_estimates)
