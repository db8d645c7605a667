"""The boundary of sequential monitoring and its power, before any data."""

from sccs_core.analysis.monitoring.planning import planned_flat, planned_spending
from sccs_core.errors import SccsError
from sccs_core.models.sequential import Design
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.study.sections.monitoring import planned_days
from sccs_core.wording import numbers

_RATIOS = (1.5, 2, 3, 5, 10)


def monitoring(planned: PlannedStudy) -> str:
    study = planned.study
    if not study.monitoring:
        return ""
    risk, control = map(study.unit.length, planned_days(study))
    premise = sentences(
        f"These figures are for one dose that is observed in full, with {risk} at risk and "
        f"{control} of control time.",
        "They leave out the background rates." if study.backgrounds else "",
    )
    try:
        spending, (critical_value, flat) = planned_spending(study), planned_flat(study)
    except SccsError:
        # A study without background rates has been refused for this already.
        return f"{premise} With those weights, no signal is possible within the planned events."
    return blocks(
        sentences(
            premise,
            "Each real look gets its boundary from the events that it has, by the rule under "
            f"Methods. @tbl-boundary shows that rule for {numbers.spelt(len(spending.looks))} "
            "looks of about equal size, and @tbl-monitoring-power gives its power.",
            "Beside it stands the flat boundary of the classic test, which looks after every "
            f"event. Its critical value is a log likelihood ratio of {critical_value:.3f}, and its "
            f"chance of a false signal is {flat.alpha:.2%}. That of the planned rule is "
            f"{spending.alpha:.2%}.",
        ),
        _boundaries(spending, flat),
        _power(spending, flat),
    )


def _boundaries(spending: Design, flat: Design) -> str:
    looks = spending.looks
    columns = {
        "Events so far": map(numbers.whole, looks),
        "Expected in the risk window": [numbers.fixed(n / (1 + flat.z), 1) for n in looks],
        "Boundary": map(numbers.whole, spending.boundaries),
        "Flat boundary": [numbers.whole(flat.boundaries[n - 1]) for n in looks],
    }
    caption = (
        "The boundary is the fewest events in the risk window that signal. A dash means that no "
        "number would. The expected events are those under no effect."
    )
    return table("boundary", literal(caption), {}, columns)


def _power(spending: Design, flat: Design) -> str:
    columns = {"Relative incidence": [f"{ri:g}" for ri in _RATIOS]}
    for ending, design in (("", spending), (", flat", flat)):
        results = [design.performance(ri) for ri in _RATIOS]
        columns |= {
            f"Power{ending}": [numbers.share(result.power) for result in results],
            f"Events to a signal{ending}": [
                numbers.fixed(result.events_to_signal, 1) for result in results
            ],
            f"Events to the end{ending}": [
                numbers.fixed(result.expected_events, 1) for result in results
            ],
        }
    caption = (
        "The chance of a signal, the expected events to a signal if there is one, and the expected "
        "events until monitoring stops for either reason. The last three columns are for the flat "
        "boundary."
    )
    return table("monitoring-power", literal(caption), {}, columns)
