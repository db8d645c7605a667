"""What a preparation step declares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

from sccs_core.sources.attrition import Attrition
from sccs_core.sources.records import Records, SourceRules, source_of
from sccs_core.study.schema import Study

Paragraph = Literal["cases", "observation", "episodes"]


@dataclass(frozen=True)
class Step:
    """Each module in `prepare/steps` has one of these, as `STEP`."""

    applies: Callable[[Study], object]
    """True, or any value that counts as true, if the study takes this step."""
    change: Callable[[Records, Study, Attrition], Records]
    """Returns the records that are left, and adds the step's row to the attrition."""
    sentence: Callable[[Study], str]
    """What the step did, as plain text for the report's methods."""
    paragraph: Paragraph = "cases"
    """The paragraph of the methods in which the sentence stands."""

    def only_for(self, source: SourceRules) -> Self:
        """For a step that files and databases take at different places in the list."""
        return replace(
            self, applies=lambda study: source_of(study) is source and self.applies(study)
        )
