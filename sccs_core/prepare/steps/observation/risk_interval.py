"""`risk_interval`: only an exposure's windows and control windows are observed."""

from sccs_core.arrays import join_spans
from sccs_core.prepare.step import Attrition, Records, Step, Study, observed_windows
from sccs_core.text import listed
from sccs_core.wording.names import named
from sccs_core.wording.words import window_days


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    interval = study.population.risk_interval
    assert interval is not None
    windows = [*study.exposures[interval.exposure].windows.values(), *interval.control]
    period, first, last = join_spans(*observed_windows(records, study, interval.exposure, windows))
    step = f"Within the windows and control windows of {interval.exposure}"
    return attrition.after(step, records.take(period).between(first, last))


def _sentence(study: Study) -> str:
    interval = study.population.risk_interval
    assert interval is not None
    control = listed([window_days(window, study.unit) for window in interval.control])
    return (
        f"The baseline was the control interval, {control}, counted from "
        f"{named(study, 'exposure', interval.exposure)}. Time outside that interval and the "
        "windows was not used."
    )


STEP = Step(lambda study: study.population.risk_interval, _change, _sentence, "windows")
