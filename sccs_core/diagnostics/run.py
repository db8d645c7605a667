"""Runs the diagnostics of the primary analysis, and collects what they yield in tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import cache, partial

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.indiv2 import of_one_type
from sccs_core.diagnostics.answers import NOT_APPLICABLE
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.diagnostics.findings import Bins, Finding, Influence
from sccs_core.diagnostics.type_fit import MAX_CASES, EventTypeFit
from sccs_core.estimation.effects import scopes
from sccs_core.estimation.formatting import on_same_cases
from sccs_core.estimation.status import REASONS
from sccs_core.frames import Results
from sccs_core.prepare.cases import LoadedData
from sccs_core.study.schema import Study

_SAMPLED = f"This is from a seeded sample of {MAX_CASES:,} cases."
_NO_WINDOW = Finding(answer=NOT_APPLICABLE, reason="The study has no window to which it applies.")


def diagnose(
    primary: AnalysisData,
    study: Study,
    frames: LoadedData | None = None,
    only: Iterable[str] = (),
    on_crash: Callable[[Exception], None] | None = None,
) -> Results:
    """Run each diagnostic on each event type.

    Args:
        primary: The data of the primary analysis.
        study: The study as written, which has the thresholds.
        frames: The data, if they are already loaded.
        only: The names of the diagnostics to run. By default, all are run.
        on_crash: Is given the error of a check that fails, which then stops no other check.

    Returns:
        The tables `diagnostics`, `diagnostic_counts` and `influence`, where they have rows. The
        last holds identifiers of patients, in `case_id`.
    """
    context = Context(primary, study, frames)
    data = on_same_cases(primary, context.checked_study)
    tables: dict[str, list[dict[str, object]]] = defaultdict(list)
    for scope in scopes(data, by_type=study.typed):
        code = scope.event_type
        series = data.series if code is None else of_one_type(data.series, code)
        fitted = cache(partial(EventTypeFit, data, series, scope.label))
        for name in only or DIAGNOSTICS:
            diagnostic = DIAGNOSTICS[name]
            within_windows = study.blind and diagnostic.blinding != "nothing"
            model = fitted(within_windows) if len(series.events) else None
            keys = {"event_type": scope.label, "item": diagnostic.item, "diagnostic": name}
            for output in _outputs(diagnostic, model, context, on_crash):
                if isinstance(output, Bins):
                    tables["diagnostic_counts"] += [keys | row for row in output.rows()]
                elif isinstance(output, Influence):
                    tables["influence"].append(keys | asdict(output))
                else:
                    if model and model.is_sample and not diagnostic.uses_all_cases:
                        output = replace(output, reason=f"{output.reason} {_SAMPLED}".strip())
                    tables["diagnostics"].append(keys | asdict(output))
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _outputs(
    diagnostic: Diagnostic,
    model: EventTypeFit | None,
    context: Context,
    on_crash: Callable[[Exception], None] | None,
) -> list[Finding | Bins | Influence]:
    if model is None or not model.fit.converged:
        return [Finding(reason=REASONS["not_converged" if model else "no_cases"])]
    assert diagnostic.run
    try:
        return list(diagnostic.run(model, context)) or [_NO_WINDOW]
    except Exception as error:
        if not on_crash:
            raise
        on_crash(error)
        return [Finding(reason=f"The software failed with {type(error).__name__}. See the log.")]
