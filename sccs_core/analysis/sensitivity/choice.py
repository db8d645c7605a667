"""Every analysis of a study: the author's own, the grid, and the defaults that its data allow."""

import json
from dataclasses import dataclass, field, replace

import pandas as pd

from sccs_core.analysis.sensitivity.cautions import (
    ANOTHER_QUESTION_REMEDIES,
    OTHER_QUESTION,
    design_caution,
)
from sccs_core.analysis.sensitivity.deaths import Deaths
from sccs_core.analysis.sensitivity.recurrences import Recurrences
from sccs_core.analysis.sensitivity.remedies import DEFAULTS, LacksError
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries
from sccs_core.study.overrides import NOT_RUN, RUN, changed
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.sensitivity import Remedy
from sccs_core.study.variants import Override, overrides_of
from sccs_core.study.window_changes import grid_analyses

AUTHOR, GRID, DEFAULT = "author", "grid", "default"


@dataclass(frozen=True)
class Analysis:
    name: str
    origin: str
    study: Study | None
    """None for a default that is not run."""
    override: Override = field(default_factory=dict)
    description: str = ""
    remedy: str = ""
    item: str = ""
    reason: str = ""
    """Why it is not run, or else why it gets no verdict."""

    @property
    def is_judged(self) -> bool:
        return self.origin != PRIMARY and self.study is not None and not self.reason

    @property
    def is_added(self) -> bool:
        """Whether it is run, and the plan has no job for it."""
        return self.origin in (GRID, DEFAULT) and self.study is not None


def choose_analyses(plan: Plan, series: CaseSeries) -> list[Analysis]:
    """`series` is the primary analysis's."""
    study = plan[PRIMARY]
    chosen = [Analysis(PRIMARY, PRIMARY, changed(study, {}))]
    recurrences, deaths = Recurrences(study, series), Deaths(study, series)
    for name, override in overrides_of(study).items():
        chosen.append(Analysis(name, AUTHOR, changed(plan[name], {}), override))
    for name, description, override in grid_analyses(study):
        own = changed(study, override)
        chosen.append(Analysis(_unused(name, chosen), GRID, own, override, description))
    for remedy in DEFAULTS:
        found = _default(remedy, study, series, recurrences, deaths)
        twins = [place for place, one in enumerate(chosen) if one.study == found.study]
        if found.study and twins and chosen[twins[0]].origin in (AUTHOR, GRID):
            words = {"description": found.description, "item": found.item, "remedy": remedy}
            chosen[twins[0]] = replace(chosen[twins[0]], **words)  # type: ignore[arg-type]
            continue
        if found.study and twins:
            reason = f"It would repeat the {chosen[twins[0]].name} analysis."
            found = replace(found, study=None, reason=reason)
        chosen.append(replace(found, name=_unused(remedy, chosen)))
    return [_with_caution(analysis, study, recurrences, deaths) for analysis in chosen]


def analyses_table(analyses: list[Analysis]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "analysis": one.name,
            "origin": one.origin,
            "item": one.item,
            "remedy": one.remedy,
            "description": one.description,
            "changes": json.dumps(one.override, ensure_ascii=False) if one.study else "",
            "status": RUN if one.study else NOT_RUN,
            "reason": one.reason,
        }
        for one in analyses
    )


def _default(
    remedy: Remedy, study: Study, series: CaseSeries, recurrences: Recurrences, deaths: Deaths
) -> Analysis:
    default = DEFAULTS[remedy]
    found = Analysis(remedy, DEFAULT, None, {}, default.description, remedy, default.item)
    if not study.sensitivity.defaults or remedy in study.sensitivity.skip:
        return replace(found, reason="The study file leaves it out.")
    if not len(series.events):
        return replace(found, reason="No case is left to analyse.")
    try:
        override = deaths.applied_to(default.override(study, series))
        analysis = changed(study, override)
    except (LacksError, SccsError) as lack:
        return replace(found, reason=str(lack))
    bias = recurrences.caution(analysis)
    if default.item == "A5":
        # Merged events are never shown without first events beside them.
        bias = bias or recurrences.caution(changed(study, {"events": "first"}))
        # Clusters are the greater evil, so the remedies are then run and described.
        bias = "" if bias and recurrences.are_clustered else bias
    if bias:
        return replace(found, reason=f"{bias} To have it, add it under analyses or variants.")
    return replace(found, study=analysis, override=override)


def _with_caution(
    analysis: Analysis, primary: Study, recurrences: Recurrences, deaths: Deaths
) -> Analysis:
    if analysis.origin == PRIMARY or analysis.study is None:
        return analysis
    if analysis.origin == GRID or analysis.remedy in ANOTHER_QUESTION_REMEDIES:
        return replace(analysis, reason=OTHER_QUESTION)
    caution = (
        design_caution(primary, analysis.study)
        or recurrences.caution(analysis.study)
        or deaths.caution(analysis.study)
    )
    return replace(analysis, reason=caution)


def _unused(name: str, chosen: list[Analysis]) -> str:
    taken = name.lower() in (one.name.lower() for one in chosen)
    return _unused(f"{name}-default", chosen) if taken else name
