"""The sections of the study file that shape the report and change no estimate."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sccs_core.study.base import Messages, Name, Names, NonEmpty, Section, as_list
from sccs_core.study.sources import Source, StudyPath

_Count = Annotated[int, Field(ge=1, le=10**13)]
_ONE_OR_EACH = BeforeValidator(as_list, json_schema_input_type=int | list[int])


class Author(Section):
    """What only the author can say. The report prints it as typed."""

    question: Name | None = None
    """The research question."""
    purpose: Literal["hypothesis_generating", "confirmatory", "repeat"] | None = None
    """Whether the study generates a hypothesis, confirms one, or repeats an earlier study."""
    ascertainment: Name | None = None
    """How cases and exposures were found, independently, and any review of case notes."""
    windows: Name | None = None
    """Why the windows were chosen."""
    confounding: Name | None = None
    """Other exposures that vary, confounding by indication and the healthy-vaccinee effect."""
    event_rules_out_exposure: bool | None = None
    """Whether an event can rule out later exposure, or end its record."""
    no_estimate_seen: bool | None = None
    """Whether the plan was locked before anyone saw an estimate."""
    other_designs: Name | None = None
    """Other designs that were run on the same data, or that there were none."""
    investigators: Name | None = None
    """Who ran the study."""
    authorisation_holder: Name | None = None
    """The holder of the marketing authorisation."""
    milestones: Name | None = None
    """The study's planned and actual dates."""
    rationale: Name | None = None
    """The background, and why the study was run."""
    discussion: Name | None = None
    """The interpretation of the results, their limits and how far they generalise."""
    conclusion: Name | None = None
    """What the author concludes."""


class DosesTable(Source):
    """The doses that were given. Columns that are named like covariates serve subgroups."""

    exposure: Name
    """The column with the exposure's name, or with one of its `codes`."""
    dose: Name | None = None
    """The column with the dose's number, which counts from 1."""
    count: Name
    """The column with the number of doses."""


class Denominators(Section):
    """The population from which the cases came."""

    people: _Count | None = None
    """How many people could have become a case."""
    doses: dict[Name, Annotated[NonEmpty[tuple[_Count, ...]], _ONE_OR_EACH]] = Field(
        default_factory=dict
    )
    """By exposure, the doses that those people were given: in all, or for each dose."""
    doses_table: DosesTable | None = None

    def unmet_conditions(self) -> Messages:
        if self.doses and self.doses_table:
            yield "doses and doses_table both count the doses. Keep one of them"


class SmallCells(Section):
    """Which counts are too small to show."""

    minimum: Annotated[int, Field(ge=2, le=1_000)]
    """The least count that is shown, apart from zero."""
    round_to: Annotated[int, Field(ge=1, le=1_000)] = 1
    """Counts that are shown are rounded to a multiple of this."""


_Preset = Literal["minimum_count", "redact_and_round"]
_PRESETS = {"minimum_count": {"minimum": 11}, "redact_and_round": {"minimum": 8, "round_to": 5}}


def _of_preset(value: Any) -> Any:
    if isinstance(value, str) and value in _PRESETS:
        return _PRESETS[value]
    if not isinstance(value, dict | SmallCells):
        raise ValueError(f"write {', '.join(_PRESETS)}, or a rule like {{minimum: 5}}")
    return value


WrittenSmallCells = Annotated[
    SmallCells, BeforeValidator(_of_preset, json_schema_input_type=_Preset | SmallCells)
]


class AuthorSection(Section):
    """A section of the report that the author wrote in Markdown."""

    title: Name
    """Its heading."""
    file: StudyPath
    """The Markdown file, relative to the study file."""
    after: Name = "conclusion"
    """The part that it follows, by name or by heading."""


def _with_flat_keys(labels: Any) -> Any:
    """`sex: {F: women}` stands for `sex.F: women`."""
    if not isinstance(labels, dict):
        return labels
    flat: dict[Any, Any] = {}
    for key, label in labels.items():
        within = label.items() if isinstance(label, dict) else ()
        flat |= {f"{key}.{name}": text for name, text in within} or {key: label}
    return flat


_Labels = Annotated[
    dict[Name, Name],
    BeforeValidator(_with_flat_keys, json_schema_input_type=dict[str, str | dict[str, str]]),
]


class Report(Section):
    """The form of the report."""

    layout: Literal["standard", "pass"] = "standard"
    """`pass` has the headings of a post-authorisation safety study."""
    notebook: StudyPath | None = None
    """A `.qmd`, `.py` or `.ipynb` file to render in place of the default. See `sccs template`."""
    sections: tuple[AuthorSection, ...] = ()
    """The author's own sections."""
    omit: Names = ()
    """The parts to leave out, by name or by heading."""
    labels: _Labels = Field(default_factory=dict)
    """By a name in the study or its results, the words that the report shows for it."""
    describe: Names = ()
    """The columns of `data.file`, and the bands of `covariates`, to describe in the table of the
    cases. By default, those by which the primary and secondary analyses divide the cases."""
    logo: StudyPath | None = None
    """A PNG, JPEG or SVG file to put above the title."""
    bibliography: StudyPath | None = None
    """A BibTeX, RIS or CSL file with the works that the author cites as `[@key]`."""
    word_template: StudyPath | None = None
    """A `.docx` or `.dotx` file whose styles, margins, header and footer the Word report takes."""
