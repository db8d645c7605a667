"""Every analysis of a study: the author's own, the grid, and the defaults that its data allow."""

import json
from dataclasses import dataclass, field, replace

import pandas as pd

from sccs_core.analysis.sensitivity.cautions import (
    OTHER_QUESTION,
    Cautions,
)
from sccs_core.analysis.sensitivity.few_events import TOO_FEW, has_few_events, needs_more_events
from sccs_core.analysis.sensitivity.remedies import DEFAULTS, Default
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries
from sccs_core.study.plan import NOT_RUN, PRIMARY, RUN, Plan, changed
from sccs_core.study.schema import Study
from sccs_core.study.variants import Override, overrides_of
from sccs_core.study.window_changes import grid_analyses

SECONDARY, AUTHOR, GRID, DEFAULT = "secondary", "author", "grid", "default"


@dataclass(frozen=True)
class Analysis:
    name: str
    origin: str
    study: Study | None
    """None for a default that is not run."""
    override: Override = field(default_factory=dict)
    description: str = ""
    default: Default | None = None
    """The default analysis that this one is, or that it stands in for."""
    reason: str = ""
    """Why it is not run, or else why it gets no verdict."""

    @property
    def is_main_result(self) -> bool:
        return self.origin in (PRIMARY, SECONDARY)

    @property
    def is_judged(self) -> bool:
        """Whether its changes from the primary estimates get a verdict."""
        return not self.is_main_result and self.study is not None and not self.reason

    @property
    def is_added(self) -> bool:
        """Whether it is run, and the plan has no job for it."""
        return self.origin in (GRID, DEFAULT) and self.study is not None


def planned_analyses(plan: Plan) -> list[Analysis]:
    """The analyses that the study file names, with the primary one first."""
    study = plan[PRIMARY]
    origins = {PRIMARY: PRIMARY} | dict.fromkeys(study.secondary, SECONDARY)
    overrides: dict[str, Override] = {PRIMARY: {}}
    overrides |= overrides_of(study)
    return [
        Analysis(name, origins.get(name, AUTHOR), changed(plan[name], {}), override)
        for name, override in overrides.items()
    ]


def choose_analyses(plan: Plan, series: CaseSeries) -> list[Analysis]:
    """Every analysis, with the primary one first. `series` holds the primary analysis's cases."""
    study = plan[PRIMARY]
    chosen, cautions = planned_analyses(plan), Cautions(study, series)
    for name, description, override in grid_analyses(study):
        varied = changed(study, override)
        chosen.append(Analysis(_unused_name(name, chosen), GRID, varied, override, description))
    for name, default in DEFAULTS.items():
        candidate = _default(default, cautions)
        # A secondary analysis gets no verdict, so it cannot stand in for a default.
        studies = [None if analysis.origin == SECONDARY else analysis.study for analysis in chosen]
        if candidate.study and candidate.study in studies:
            place = studies.index(candidate.study)
            twin = chosen[place]
            if twin.origin in (AUTHOR, GRID):
                # The study file already has this default, so its analysis stands in for it.
                chosen[place] = replace(twin, description=candidate.description, default=default)
                continue
            reason = f"It would repeat the {twin.name} analysis."
            candidate = replace(candidate, study=None, reason=reason)
        chosen.append(replace(candidate, name=_unused_name(name, chosen)))
    return [_with_caution(analysis, cautions) for analysis in chosen]


def analyses_table(analyses: list[Analysis]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "analysis": analysis.name,
            "origin": analysis.origin,
            "item": analysis.default.item if analysis.default else "",
            "remedy": analysis.default.name if analysis.default else "",
            "description": analysis.description,
            "changes": json.dumps(analysis.override, ensure_ascii=False) if analysis.study else "",
            "status": RUN if analysis.study else NOT_RUN,
            "reason": analysis.reason,
        }
        for analysis in analyses
    )


def _default(default: Default, cautions: Cautions) -> Analysis:
    name, study, series = default.name, cautions.study, cautions.series
    candidate = Analysis(name, DEFAULT, None, {}, study.unit.words(default.description), default)
    if not study.sensitivity.defaults or name in study.sensitivity.skip:
        return replace(candidate, reason="The study file leaves it out.")
    if not len(series.events):
        return replace(candidate, reason="No case is left to analyse.")
    is_small = has_few_events(study, len(series.events))
    if is_small and needs_more_events(default, study):
        return replace(candidate, reason=TOO_FEW)
    try:
        override = default.override(study, series)
        runs_on = "event_deaths_within" in override.get("population", {})
        if runs_on and cautions.deaths_are_unrelated:
            override = override | {"population": {"follow_up": "independent"}}
        analysis = changed(study, override)
    except SccsError as lack:
        return replace(candidate, reason=str(lack))
    if is_small and analysis.fitted_as_curve:
        return replace(candidate, reason=TOO_FEW)
    bias = cautions.recurrence_bias(analysis)
    if default.item == "A5":
        # Merged events are never shown without first events beside them.
        bias = bias or cautions.recurrence_bias(changed(study, {"events": "first"}))
        # Clusters do more harm than this bias, so the remedies are then run and described.
        bias = "" if bias and cautions.events_are_clustered else bias
    if bias:
        return replace(candidate, reason=f"{bias} To have it, add it under analyses or variants.")
    return replace(candidate, study=analysis, override=override)


def _with_caution(analysis: Analysis, cautions: Cautions) -> Analysis:
    if analysis.is_main_result or analysis.study is None:
        return analysis
    if analysis.origin == GRID or (analysis.default and analysis.default.asks_another_question):
        return replace(analysis, reason=OTHER_QUESTION)
    return replace(analysis, reason=cautions.against_verdict(analysis.study))


def _unused_name(name: str, chosen: list[Analysis]) -> str:
    taken = name.lower() in (analysis.name.lower() for analysis in chosen)
    return _unused_name(f"{name}-default", chosen) if taken else name
