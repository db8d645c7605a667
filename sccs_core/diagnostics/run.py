"""Every diagnostic of the primary analysis, as tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.indiv2 import concatenate_types, of_one_type
from sccs_core.diagnostics import dates, ends, exposure, precision, recurrence
from sccs_core.diagnostics.answers import NOT_APPLICABLE
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.feasibility import feasibility
from sccs_core.diagnostics.findings import Bins, Finding, Influence, Output
from sccs_core.diagnostics.time_confounding import time_confounding
from sccs_core.diagnostics.type_fit import MAX_CASES, EventTypeFit
from sccs_core.errors import SccsError
from sccs_core.estimation.effects import scopes
from sccs_core.estimation.formatting import format_series
from sccs_core.estimation.standard_form import on_same_cases, with_standard_likelihood
from sccs_core.estimation.status import REASONS
from sccs_core.frames import Results
from sccs_core.prepare.cases import LoadedData, load_case_series
from sccs_core.study.overrides import changed
from sccs_core.study.schema import Study
from sccs_core.study.window_changes import with_pre_exposure

_Check = Callable[[EventTypeFit], Output]
_OF_ALL_CASES = ("rarity", "expected_events", "detectable")
_SAMPLED = f"This is from a seeded sample of {MAX_CASES:,} cases."


def diagnose(
    primary: AnalysisData,
    study: Study,
    frames: LoadedData | None = None,
    only: Iterable[str] = (),
    on_crash: Callable[[Exception], None] | None = None,
) -> Results:
    """`study` has the thresholds. The table `influence` holds identifiers, in `case_id`.

    With `on_crash`, a check that fails is reported there, and stops no other.
    """
    data = on_same_cases(primary, _probed_study(primary.study, study))
    checks = _checks(primary, study, frames)
    rows: dict[str, list[dict[str, object]]] = defaultdict(list)
    for scope in scopes(data, by_type=study.typed):
        code = scope.event_type
        series = data.series if code is None else of_one_type(data.series, code)
        fitted = cache(partial(EventTypeFit, data, series, scope.label))
        for name in only or checks:
            within_windows = study.blind and DIAGNOSTICS[name].blinding != "nothing"
            own = fitted(within_windows) if len(series.events) else None
            names = {"event_type": scope.label, "item": DIAGNOSTICS[name].item, "diagnostic": name}
            for found in _outputs(checks[name], own, on_crash):
                if isinstance(found, Bins):
                    rows["diagnostic_counts"] += [names | row for row in found.rows()]
                elif isinstance(found, Influence):
                    rows["influence"].append(names | asdict(found))
                else:
                    sampled = own is not None and own.is_sample and name not in _OF_ALL_CASES
                    reason = f"{found.reason} {_SAMPLED * sampled}".strip()
                    rows["diagnostics"].append(names | asdict(found) | {"reason": reason})
    return {name: pd.DataFrame(own) for name, own in rows.items()}


def population_size(primary: AnalysisData, study: Study) -> int | None:
    people, cases = study.denominators.people, len(np.unique(primary.series.periods.person))
    if people and people < cases:
        raise SccsError(
            f"denominators.people is {people:,}, which is fewer than the cases. Give the number of "
            "all people who could have become a case."
        )
    return people or primary.series.population_size


def _outputs(
    check: _Check, own: EventTypeFit | None, on_crash: Callable[[Exception], None] | None
) -> list[Finding | Bins | Influence]:
    if own is None or not own.fit.converged:
        return [Finding(reason=REASONS["not_converged" if own else "no_cases"])]
    nothing = Finding(answer=NOT_APPLICABLE, reason="The study has no window to which it applies.")
    try:
        return list(check(own)) or [nothing]
    except Exception as error:
        if not on_crash:
            raise
        on_crash(error)
        return [Finding(reason=f"The software failed with {type(error).__name__}. See the log.")]


def _checks(primary: AnalysisData, study: Study, frames: LoadedData | None) -> dict[str, _Check]:
    power, people = feasibility(primary, study.diagnostics), population_size(primary, study)
    later = None
    if study.events == "first" and people is None:
        later = recurrence.LaterEvents(partial(_with_later_events, primary, study, frames))
    return {
        "pre_exposure": exposure.pre_exposure,
        "later_exposure": exposure.later_exposure,
        "end_probe": ends.end_probe,
        "time_to_end": ends.time_to_end,
        "ends_at_event": ends.ends_at_event,
        "recurrence_gaps": partial(recurrence.recurrence_gaps, later=later),
        "rarity": partial(recurrence.rarity, people=people, later=later),
        "stability": dates.stability,
        "time_confounding": time_confounding,
        "window_shape": exposure.window_shape,
        "day_0": exposure.day_0,
        "heaping": dates.heaping,
        "expected_events": partial(precision.expected_events, power=power),
        "detectable": partial(precision.detectable, power=power),
        "influence": precision.influence,
    }


def _with_later_events(
    primary: AnalysisData, study: Study, frames: LoadedData | None
) -> EventTypeFit | None:
    """With all types as one, since an event can be recorded again under another code."""
    series, attrition = load_case_series(
        changed(study, {"events": "all", "method": "standard"}), frames
    )
    untyped = replace(series.events, type=np.zeros_like(series.events.type))
    series = concatenate_types(replace(series, events=untyped, types=series.types[:1]))
    if not recurrence.has_recurrences(series):
        return None
    data = format_series(_probed_study(primary.study, study), series, attrition)
    return EventTypeFit(data, series, series.types[0], within_windows=study.blind)


def _probed_study(resolved: Study, study: Study) -> Study:
    """With shared effects, and a pre-exposure window for every exposure."""
    standard = with_standard_likelihood(resolved)
    add = partial(with_pre_exposure, days=study.diagnostics.pre_exposure.days)
    exposures = {
        name: one.model_copy(
            update={
                "doses": "shared",
                "by": (),
                "windows": add(one.windows),
                "windows_by_type": {key: add(own) for key, own in one.windows_by_type.items()},
            }
        )
        for name, one in standard.exposures.items()
    }
    return standard.model_copy(update={"exposures": exposures, "diagnostics": study.diagnostics})
