"""Whether dates are exact, or are heaped on the 1st and the 15th of the month."""

import numpy as np

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Bins, Finding, Output, excess_rule
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.prepare.steps.heaped_dates import is_heaped

EVENT_DATES, START_DATES = "events", "starts"


def heaping(model: EventTypeFit, _: Context) -> Output:
    series, rule = model.series, excess_rule(model.study.diagnostics.heaping)
    if not series.clock.dated:
        yield Finding(reason="It lacks dates: the data hold day numbers, and no date of birth.")
        return
    periods, days_of_month = series.periods, np.arange(1, 33)
    daily = model.daily(-periods.origin)
    heaped, day_of_month = is_heaped(daily.days), _day_of_month(daily.days)
    counts = daily.observed[heaped].sum(), daily.expected[heaped].sum()
    yield Finding(subject=EVENT_DATES).judge_excess(rule, *counts, len(series.events))
    yield daily.binned(EVENT_DATES, days_of_month, day_of_month)
    shares = np.bincount(day_of_month, daily.at_risk, 32)[1:] / daily.at_risk.sum()
    for name in model.study.exposures:
        episodes = series.exposures[name]
        period = periods[episodes.period]
        inside = (period.start <= episodes.start) & (episodes.start <= period.end)
        dates = (period.origin + episodes.start)[inside]
        dates = dates[distinct_rows([period.person[inside], dates])[1]]
        if not len(dates):
            continue
        expected = len(dates) * daily.at_risk[heaped].sum() / daily.at_risk.sum()
        finding = Finding(name, START_DATES)
        yield finding.judge_excess(rule, float(is_heaped(dates).sum()), expected, len(dates))
        observed = np.bincount(_day_of_month(dates), minlength=32)[1:].astype(float)
        yield Bins(f"starts of {name}", days_of_month, observed, len(dates) * shares)


HEAPING = Diagnostic(
    name="heaping",
    run=heaping,
    item="R6",
    title="Excess on the 1st and 15th",
    scale="share",
    explanation="A date that is known only to the month is often put on the 1st or 15th.",
    figures=[
        Plot("counts", "Dates by day of the month, as observed and as expected", "Day of the month")
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    always_names_exposure=True,
)


def _day_of_month(dates: Ints) -> Ints:
    firsts = dates.astype("datetime64[D]").astype("datetime64[M]").astype("datetime64[D]")
    return dates - firsts.astype(np.int64) + 1
