"""What a check may need beyond the model of its event type."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.diagnostics.findings import Bins, Finding
from sccs_core.diagnostics.gaps import find_clusters, has_recurrences
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.errors import SccsError
from sccs_core.estimation.effects import every_scope
from sccs_core.estimation.formatting import format_series, with_standard_likelihood
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.prepare.cases import LoadedData, load_case_series
from sccs_core.study.plan import changed
from sccs_core.study.schema import Study
from sccs_core.study.sections.diagnostics import Diagnostics
from sccs_core.study.window_changes import with_pre_exposure


class Context:
    """All checks of a study share one, which computes each costly part when it is first read.

    Attributes:
        study: The study as written, with its thresholds.
        checked_study: The study as the checks fit it.
        people: The size of the population, or None if it is unknown.
        needs_later_events: Whether the events after the first are the only evidence on rarity.
    """

    def __init__(self, primary: AnalysisData, study: Study, frames: LoadedData | None) -> None:
        self._primary, self.study, self._frames = primary, study, frames
        self.checked_study = _checked_study(primary.study, study)
        # This is read at once, so that a wrong number is the user's mistake and not a failed check.
        self.people = population_size(primary, study)
        self.needs_later_events = study.events == "first" and self.people is None

    @cached_property
    def power(self) -> pd.DataFrame:
        """A row for each risk window, as `feasibility` gives them."""
        return feasibility(self._primary, self.study.diagnostics)

    @cached_property
    def later_events(self) -> EventTypeFit | None:
        """The model of all events, including those that an analysis of first events leaves out.

        All types count as one, since an event can be recorded again under another code. It is None
        if it is not needed, if nobody has a later event, or if the fit does not converge.
        """
        if not self.needs_later_events:
            return None
        all_events = changed(self.study, {"events": "all", "method": "standard"})
        series, attrition = load_case_series(all_events, self._frames)
        untyped = replace(series.events, type=np.zeros_like(series.events.type))
        series = concatenate_types(replace(series, events=untyped, types=series.types[:1]))
        if not has_recurrences(series, self.study):
            return None
        data = format_series(self.checked_study, series, attrition)
        model = EventTypeFit(data, series, series.types[0], within_windows=self.study.blind)
        return model if model.fit.converged else None

    @cached_property
    def later_clusters(self) -> tuple[Finding, Bins] | None:
        """The evidence that those later events come in clusters, if they do."""
        return find_clusters(self.later_events) if self.later_events else None


def population_size(primary: AnalysisData, study: Study) -> int | None:
    people, cases = study.denominators.people, len(np.unique(primary.series.periods.person))
    if people and people < cases:
        raise SccsError(
            f"denominators.people is {people:,}, which is fewer than the cases. Give the number of "
            "all people who could have become a case."
        )
    return people or primary.series.population_size


def _checked_study(resolved: Study, study: Study) -> Study:
    """The standard model, with shared effects and a pre-exposure window for each finding."""
    standard = with_standard_likelihood(resolved).with_exposures(doses="shared", by=(), level=None)
    add = partial(with_pre_exposure, days=study.diagnostics.pre_exposure.days)
    exposures = dict(standard.exposures)
    for name, exposure in standard.exposures_of_interest.items():
        by_type = {label: add(windows) for label, windows in exposure.windows_by_type.items()}
        exposures[name] = exposure.replace(windows=add(exposure.windows), windows_by_type=by_type)
    return standard.replace(exposures=exposures, diagnostics=study.diagnostics)


def feasibility(data: AnalysisData, limits: Diagnostics) -> pd.DataFrame:
    """For each risk window, the events expected under no effect and the detectable ratio.

    Both take the rate to be constant over each case's time, or to follow the background rates, so
    neither depends on when the events fell. A case who is never or always in the window says
    nothing about it, and is in none of its figures. `always_exposed` counts the latter.
    """
    cells, rows = data.cells, []
    weights, events = cells.weights.sum(axis=1), cells.events.sum(axis=1)
    alpha = 1 - data.study.inference.level
    for scope in every_scope(data):
        for effect in scope.exposure_effects():
            if effect.kind != "risk":
                continue
            in_window = cells.where(effect.pattern).astype(float)
            days_in_window, share = cells.days @ in_window, cells.weights @ in_window / weights
            # Sums of rates can differ by rounding where all of a case's time is in the window.
            share[cells.weights @ (1 - in_window) == 0] = 1
            informative = (share > 0) & (share < 1)
            total, expected = events[informative].sum(), (events * share)[informative].sum()
            rows.append(
                effect.labels()
                | {
                    "cases": len(np.unique(cells.person[informative])),
                    "person_days": data.study.unit.in_days(int(days_in_window[informative].sum())),
                    "always_exposed": len(np.unique(cells.person[share == 1])),
                    "expected_events": expected,
                    "detectable": minimum_detectable_ratio(
                        total, expected / (total or 1), alpha, method=limits.power_method
                    ),
                }
            )
    return pd.DataFrame(rows)
