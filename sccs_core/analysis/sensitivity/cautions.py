"""Why an analysis as a whole is described, and gets no verdict."""

from sccs_core.study.schema import Study

OTHER_QUESTION = "It asks another question than the primary analysis."
_PENALISED = "Under a penalty, its change has no sound standard error."
_BLURRED = "Dates that are drawn again weaken a true effect, so some change is expected."
_SURVIVORS = (
    "Leaving out those who died soon after an event biases a sound study. Use "
    "population.exclude_last_days_of_life."
)


def design_caution(primary: Study, analysis: Study) -> str:
    """Why the two study files allow no verdict on the change. Empty if they allow one."""
    if primary.curved_exposure != analysis.curved_exposure:
        return OTHER_QUESTION
    if (
        _is_penalised(primary)
        or _is_penalised(analysis)
        or primary.inference.firth != analysis.inference.firth
    ):
        return _PENALISED
    if _date_rules(primary) != _date_rules(analysis):
        return _BLURRED
    days = analysis.population.exclude_deaths_within
    return "" if days in (None, primary.population.exclude_deaths_within) else _SURVIVORS


def _is_penalised(study: Study) -> bool:
    smooth_time = any(curve.kind == "smooth" for curve in study.time_curves.values())
    return bool(smooth_time or study.curved_exposure or study.other_drugs)


def _date_rules(study: Study) -> tuple[bool, bool]:
    return study.data.heaped_dates == "redraw", study.data.partial_dates == "random"
