"""What a diagnostic declares. "Add a diagnostic" in the contributor's page has an example."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args, get_origin

from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.findings import Output
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit
from sccs_core.study.window_changes import EARLY_DAYS, MIDDLE_DAYS

ITEM_NAMES = [*(f"A{n}" for n in range(1, 9)), *(f"R{n}" for n in range(1, 17))]

Axis = Literal["days", "age", "dates", "months"]
BY_MODEL = "as observed and as the model expects"
"""How the caption of a figure of counts usually ends."""


@dataclass(frozen=True)
class Plot:
    """The description of a figure, which the report draws."""

    kind: Literal["counts", "values", "influence"]
    """`counts` draws the check's `Bins`, observed against expected. `values` draws each finding's
    value against its tolerated limits, and `influence` does so for `influence.csv`."""
    caption: str
    """In Markdown, without the final full stop."""
    x_label: str = ""
    """By default, it is the caption."""
    axis: Axis = "days"
    """What the edges of the bins count."""
    series: str = ""
    """The one series of bins to draw. By default, each series has a panel."""
    applies: Callable[[set[str]], bool] | None = None
    """Whether to draw the figure, given the names of all the check's series."""
    coarse_caption: str = ""
    """The caption where the data count in weeks or months, if it names a length of time."""

    def caption_in(self, unit: TimeUnit) -> str:
        return unit.words(
            self.caption if unit is TimeUnit.DAYS else self.coarse_caption or self.caption
        )

    def __post_init__(self) -> None:
        _require_listed_values(self, f"The figure {self.caption!r}")


@dataclass(frozen=True, kw_only=True)
class Diagnostic:
    """All that the package knows of one check.

    Raises:
        TypeError: If a field that has no default is left out, as the rules for release have none.
        ValueError: If a field has a value that is not allowed.
    """

    name: str
    """As in `diagnostics.csv`. Its key under `diagnostics` in the study file has the same name."""
    run: Callable[[EventTypeFit, Context], Output] | None
    """Checks one event type. It is None for a check that only the calibration of pairs makes."""
    item: str
    """The item of the checklist that it helps to answer, from A1 to A8 or from R1 to R16."""
    title: str
    scale: Literal["ratio", "share", "count"]
    explanation: str
    """Markdown for the report. `{limits.KEY}` stands for a key under `diagnostics`. Like the title
    and the captions, it is written for days, and is shown in the study's own unit."""
    figures: Sequence[Plot] = ()

    blinding: Literal["numbers", "answer", "nothing"]
    """What a blinded study shows of it. Only a check that does not depend on the day of any event
    may show its `numbers`. One that shows its `answer` is run with the risk windows' effects
    conditioned out. One that needs those effects shows `nothing`."""
    small_count_values: Literal["hidden", "of_model", "of_totals", "of_controls"]
    """What its values rest on, by which `small_cells` decides whether they can be shown: the whole
    fitted model, the totals of cases and events, or the negative controls. Values that count the
    events on particular days are `hidden`."""
    small_count_figure: Literal["hidden", "merged", "merged_unless_groups_hidden"]
    """Whether `small_cells` hides its bins, or merges the small ones. The last choice is for bins
    of age or calendar time, which could give away a hidden group of time."""

    applies: Callable[[Study], object] = lambda _: True
    """Whether a study has this check at all. One that does not has no row or word of it."""
    warning: str = ""
    """For the report's first page, where it raises a concern. `{subjects}` names those that do."""
    decides: bool = True
    """Whether its item is met only if this check is. Otherwise it can only raise a concern."""
    gate: Literal["none", "must_pass", "no_concern"] = "none"
    """What a blinded study needs of it before the estimates are shown."""
    excludes_control: bool = False
    """Whether a concern keeps a control out of the calibration, as in OHDSI's package."""
    needs_single_days: bool = False
    """Whether it is not assessed where the data count in weeks or months."""
    uses_all_cases: bool = False
    """Whether it reads all cases, even where the model is fitted to a sample of a large study."""
    subject_words: Mapping[str, str] = field(default_factory=dict)
    """How the report words the subjects of its findings, where not as they are stored."""
    always_names_exposure: bool = False
    """Whether the report names a finding's exposure even if the study has no other."""

    @property
    def keys(self) -> dict[str, str]:
        """The columns that name it in the diagnostics' tables."""
        return {"item": self.item, "diagnostic": self.name}

    def explained(self, study: Study) -> str:
        """The explanation, with this study's thresholds."""
        unit = study.unit
        early, middle = map(unit.about, (EARLY_DAYS, MIDDLE_DAYS))
        text = self.explanation.format(limits=study.diagnostics, early=early, middle=middle)
        return unit.words(re.sub(r"(?<![\d,.])1 days\b", "1 day", text))

    def __post_init__(self) -> None:
        owner = f"The diagnostic {self.name!r}"
        _require_listed_values(self, owner)
        if not self.name.isidentifier():
            raise ValueError(f"{owner} needs a name of letters, digits and underscores.")
        if self.item not in ITEM_NAMES:
            raise ValueError(f"{owner} has the item {self.item!r}. Give one of {ITEM_NAMES}.")
        if self.gate != "none" and self.blinding == "nothing":
            raise ValueError(f"{owner} cannot be a gate, since a blinded study hides its answer.")


def _require_listed_values(declaration: Plot | Diagnostic, owner: str) -> None:
    """Python itself does not check a field against its `Literal`."""
    for key, annotation in type(declaration).__annotations__.items():
        origin: object = get_origin(annotation)
        value, allowed = getattr(declaration, key), get_args(annotation)
        if origin is Literal and value not in allowed:
            raise ValueError(f"{owner} has {key}={value!r}. Give one of {list(allowed)}.")
