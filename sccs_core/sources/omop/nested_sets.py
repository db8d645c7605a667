"""Under `small_cells`, a screen has to know which of its pairs are parts of another.

The rules for release see only the study file, and the vocabulary can make a part that it hides.
"""

from itertools import permutations

from sccs_core.errors import SccsError
from sccs_core.sources.omop.request import Descendants, members
from sccs_core.study.concept_sets import exposure_set, outcome_set
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import pairs_of


def require_evident_parts(study: Study, descendants: Descendants) -> None:
    outcomes = {label: outcome_set(study, label) for label in study.data.outcomes}
    paired = dict.fromkeys(pair.exposure for pair in pairs_of(study))
    for sets in (outcomes, {name: exposure_set(study, name) for name in paired}):
        concepts = {name: set(members(chosen, descendants)) for name, chosen in sets.items()}
        for part, whole in permutations(sets, 2):
            if concepts[part] < concepts[whole] and not {*sets[part].ids} < {*sets[whole].ids}:
                raise SccsError(
                    f"Through descendants, {part} is a part of {whole}, so the difference of their "
                    "counts could be one that small_cells hides. To have that kept from showing, "
                    f"list under the concepts of {whole} those of {part}, and at least one more "
                    "of its own. Or give one of the two a study file of its own."
                )
