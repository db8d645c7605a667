"""Runs the diagnostics of the primary analysis, and collects what they yield in tables."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cache, partial

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.diagnostics.answers import NOT_APPLICABLE
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, applying_to
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.diagnostics.findings import Bins, Finding, Influence
from sccs_core.diagnostics.type_fit import MAX_CASES, EventTypeFit, cases_by_type
from sccs_core.errors import log_crash
from sccs_core.estimation.formatting import on_same_cases
from sccs_core.estimation.status import REASONS
from sccs_core.frames import Results
from sccs_core.prepare.cases import LoadedData
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit

_SAMPLED = f"This is from a seeded sample of {MAX_CASES:,} cases."
_NO_WINDOW = Finding(answer=NOT_APPLICABLE, reason="The study has no window to which it applies.")


def diagnose(
    primary: AnalysisData,
    study: Study,
    frames: LoadedData | None = None,
    only: Iterable[str] = (),
    keep_going: bool = False,
) -> Results:
    """Run each diagnostic on each event type.

    Args:
        primary: The data of the primary analysis.
        study: The study as written, which has the thresholds.
        frames: The data, if they are already loaded.
        only: The names of the diagnostics to run. By default, all are run.
        keep_going: Whether a check that crashes is logged and not assessed, and stops no other.

    Returns:
        The tables `diagnostics`, `diagnostic_counts` and `influence`, where they have rows. The
        last holds identifiers of patients, in `case_id`.
    """
    context = Context(primary, study, frames)
    data = on_same_cases(primary, context.checked_study)
    tables: dict[str, list[dict[str, object]]] = defaultdict(list)
    for label, series in cases_by_type(data):
        fitted = cache(partial(EventTypeFit, data, series, label))
        for diagnostic in applying_to(study, (DIAGNOSTICS[name] for name in only or DIAGNOSTICS)):
            within_windows = study.blind and diagnostic.blinding != "nothing"
            model = fitted(within_windows) if len(series.events) else None
            keys = {"event_type": label} | diagnostic.keys
            for output in _outputs(diagnostic, model, context, keep_going):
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
    diagnostic: Diagnostic, model: EventTypeFit | None, context: Context, keep_going: bool
) -> list[Finding | Bins | Influence]:
    if diagnostic.needs_single_days and (unit := context.study.unit) is not TimeUnit.DAYS:
        return [Finding(reason=f"It needs single days, and the data count in {unit}.")]
    if model is None or not model.fit.converged:
        return [Finding(reason=REASONS["not_converged" if model else "no_cases"])]
    assert diagnostic.run
    try:
        return list(diagnostic.run(model, context)) or [_NO_WINDOW]
    except Exception as error:
        if not keep_going:
            raise
        log_crash(error)
        return [Finding(reason=f"The software failed with {type(error).__name__}. See the log.")]
