"""Whether events lead to the spans that `population.unobserved` leaves out.

An event that has no bearing on a span is as likely on any day of the weeks before it. Those weeks
are short enough for a slow trend in both events and spans to raise no alarm.
"""

import numpy as np

from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Bins, Finding, Output, excess_rule
from sccs_core.diagnostics.type_fit import EventTypeFit

# The days that count as just before a span are one part in this many of the days compared.
_PARTS = 8


def before_unobserved(model: EventTypeFit, _: Context) -> Output:
    limits, series = model.study.diagnostics.before_unobserved, model.all_cases
    near = limits.days + 1
    edges = near * np.arange(_PARTS + 1)
    for name, run_ups in series.run_ups.items():
        if model.study.typed:
            run_ups = run_ups[run_ups.type == series.types.index(model.label)]
        compared = run_ups[run_ups.days_to_span < edges[-1]]
        days = np.minimum(compared.length[:, None], edges)
        expected = (np.diff(days) / days[:, -1:]).sum(axis=0)
        observed = np.bincount(compared.days_to_span // near, minlength=_PARTS).astype(float)
        finding = Finding(subject=name)
        yield finding.judge_excess(excess_rule(limits), observed[0], expected[0], len(run_ups))
        yield Bins(name, edges, observed, expected)


BEFORE_UNOBSERVED = Diagnostic(
    name="before_unobserved",
    run=before_unobserved,
    applies=lambda study: study.population.unobserved,
    item="A3",
    title="Excess events just before an unobserved span",
    scale="share",
    explanation=(
        "Spans may be left out only if events do not lead to them. Events on a span's first day "
        "or in the {limits.before_unobserved.days} days before it are set against those in the "
        "weeks before that, whether or not they were analysed."
    ),
    figures=[
        Plot(
            "counts",
            "Events before an unobserved span, as observed and as expected if they had no bearing "
            "on it",
            "Days from the event to the start of the span",
        )
    ],
    warning=(
        "Events often come just before the spans of {subjects}. Leaving out time that follows "
        "from an event can bias the estimates, so compare them with an analysis that keeps it."
    ),
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="hidden",
    decides=False,
    uses_all_cases=True,
)
