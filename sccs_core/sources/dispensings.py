"""Records of supply into episodes, and the episodes that count."""

import numpy as np

from sccs_core.arrays import Ints, join_spans, rank_in_run, run_starts, running_maximum
from sccs_core.sources.series import Episodes
from sccs_core.study.sections.exposure import Dispensings, Exposure


def episodes_of(supplies: Episodes, rule: Dispensings) -> Episodes:
    """The supplies must be sorted by period and start."""
    end = _stockpiled_ends(supplies) if rule.stockpile else supplies.end
    # Episodes that their grace periods would make touch are one episode.
    period, first, last = join_spans(
        supplies.period, supplies.start, end, max(rule.gap, rule.grace)
    )
    return Episodes(period, first, last + rule.grace, rank_in_run(period) + 1)


def counted_episodes(episodes: Episodes, exposure: Exposure) -> Episodes:
    """Those that have windows, under the exposure's `overlap` and `episodes`."""
    if exposure.overlap == "ohdsi":
        ordered = episodes[np.lexsort([episodes.start, episodes.period])]
        period, first, last = join_spans(ordered.period, ordered.start, ordered.end)
        # Joined episodes keep the dose number of the first.
        width = int(np.ptp(ordered.start)) + 1 if len(ordered) else 1
        opens = np.searchsorted(ordered.period * width + ordered.start, period * width + first)
        episodes = Episodes(period, first, last, ordered.dose[opens])
    if exposure.episodes == "first":
        ordered = episodes[np.lexsort([-episodes.end, episodes.start, episodes.period])]
        episodes = ordered[run_starts(ordered.period)]
    return episodes


def _stockpiled_ends(supplies: Episodes) -> Ints:
    """Supplies queue up: each ends as late as any start before it, plus all days supplied since."""
    days = supplies.end - supplies.start + 1
    total = np.cumsum(days)
    return total + running_maximum(supplies.start - 1 - (total - days), supplies.period)
