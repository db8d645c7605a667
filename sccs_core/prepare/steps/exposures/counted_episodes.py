"""The episodes that have windows, under an exposure's `overlap: ohdsi` and `episodes: first`."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import join_spans, run_starts
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.faults import overlap_earlier
from sccs_core.sources.series import Episodes
from sccs_core.study.sections.exposure import Exposure
from sccs_core.text import listed
from sccs_core.wording.names import named


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    exposures = {}
    for name, episodes in records.exposures.items():
        exposures[name] = counted_episodes(episodes, study.exposures[name])
        step = f"Episodes of {name} that were joined to an earlier one, or were not the first"
        attrition.note(step, len(episodes) - len(exposures[name]))
    return replace(records, exposures=exposures)


def counted_episodes(episodes: Episodes, exposure: Exposure) -> Episodes:
    if exposure.overlap == "ohdsi":
        ordered = episodes[np.lexsort([episodes.start, episodes.period])]
        period, first, last = join_spans(ordered.period, ordered.start, ordered.end)
        # Joined episodes keep the dose number of the first.
        is_joined = overlap_earlier(ordered.period, ordered.start - 1, ordered.end)
        episodes = Episodes(period, first, last, ordered.dose[~is_joined])
    if exposure.episodes == "first":
        ordered = episodes[np.lexsort([-episodes.end, episodes.start, episodes.period])]
        episodes = ordered[run_starts(ordered.period)]
    return episodes


def _sentence(study: Study) -> str:
    """Empty where every episode counts."""
    exposures = [(named(study, "exposure", name), rule) for name, rule in study.exposures.items()]
    sentences = []
    if names := listed([name for name, exposure in exposures if exposure.overlap == "ohdsi"]):
        sentences.append(f"For {names}, episodes with no gap between them were joined.")
    if names := listed([name for name, exposure in exposures if exposure.episodes == "first"]):
        sentences.append(f"For {names}, only the first episode on record counted.")
    return " ".join(sentences)


STEP = Step(_sentence, _change, _sentence, "episodes")
