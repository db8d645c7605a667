"""The rule of sequential monitoring. It is in the present tense, which suits a protocol too."""

from collections.abc import Iterator

from sccs_core.study.schema import Study
from sccs_core.text import counted, listed
from sccs_core.wording import numbers

MONITORING_SOURCE = (
    "Kulldorff M, Davis RL, Kolczak M, Lewis E, Lieu T, Platt R (2011). A maximized sequential "
    "probability ratio test for drug and vaccine safety surveillance. *Sequential Analysis* 30, "
    "58\u201378."
)


def monitoring_rule(study: Study) -> Iterator[str]:
    if not (plan := study.monitoring):
        return
    alpha, (exposure,) = numbers.percent(plan.alpha), study.exposures.values()
    yield (
        "Each look at the growing data compares the events in the risk window with those in the "
        "control interval, by the exact binomial maximised sequential probability ratio test "
        "(Kulldorff et al., 2011)."
    )
    pooled = {
        "event types": study.typed,
        "doses": exposure.doses == "separate",
        "subgroups": exposure.by,
        "levels of the exposure": exposure.level,
    }
    if together := [name for name, is_divided in pooled.items() if is_divided]:
        yield f"It takes all {listed(together)} together."
    lag = f", and a further {counted(plan.lag, 'day')} for late records" if plan.lag else ""
    yield (
        f"An event waits for the end of the windows of all its person's doses so far{lag}. A dose "
        "that comes after that is compared with its own control time alone."
    )
    yield (
        f"The one-sided chance of a false signal is at most {alpha} over all looks. A look with n "
        f"events so far may have spent the share n/{plan.max_events} of it, raised to the power "
        f"{plan.rho:g}."
    )
    if plan.min_risk_events > 1:
        yield f"A signal needs at least {plan.min_risk_events:,} events in the risk window."
    yield f"Monitoring stops at a signal, or at {counted(plan.max_events, 'event')}."
