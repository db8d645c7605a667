"""Records of supply joined into episodes."""

import numpy as np

from sccs_core.arrays import Ints, join_spans, rank_in_run, running_maximum
from sccs_core.sources.series import Episodes
from sccs_core.study.sections.exposure import Dispensings


def episodes_of(supplies: Episodes, rule: Dispensings) -> Episodes:
    """The supplies must be sorted by period and start."""
    end = _stockpiled_ends(supplies) if rule.stockpile else supplies.end
    # Episodes that their grace periods would make touch are one episode.
    period, first, last = join_spans(
        supplies.period, supplies.start, end, max(rule.gap, rule.grace)
    )
    return Episodes(period, first, last + rule.grace, rank_in_run(period) + 1)


def _stockpiled_ends(supplies: Episodes) -> Ints:
    """Supplies queue up: each ends as late as any start before it, plus all days supplied since."""
    days = supplies.end - supplies.start + 1
    total = np.cumsum(days)
    return total + running_maximum(supplies.start - 1 - (total - days), supplies.period)
