"""What monitoring can achieve, from the plan alone."""

import math

from sccs_core.models.sequential import Design, Limits, flat_design, spending_design
from sccs_core.study.schema import Study
from sccs_core.study.sections.monitoring import Monitoring, planned_days

_PLANNED_LOOKS = 10


def limits_of(monitoring: Monitoring) -> Limits:
    return Limits(**monitoring.model_dump(exclude={"lag"}))


def _planned(study: Study) -> tuple[Limits, float]:
    """The limits, and the z of one dose that is observed in full at a constant rate."""
    assert study.monitoring is not None
    risk, control = planned_days(study)
    return limits_of(study.monitoring), control / risk


def planned_spending(study: Study) -> Design:
    """The study's own rule, with looks of about equal size."""
    limits, z = _planned(study)
    shares = range(1, _PLANNED_LOOKS + 1)
    looks = {math.ceil(limits.max_events * share / _PLANNED_LOOKS) for share in shares}
    return spending_design(limits, z, sorted(looks))


def planned_flat(study: Study) -> tuple[float, Design]:
    """The critical value and the design of the classic test, with a look after every event."""
    return flat_design(*_planned(study))
