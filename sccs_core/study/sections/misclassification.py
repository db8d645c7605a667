"""The `misclassification` section: how many recorded events are true, and how many are found."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, get_args

from pydantic import BeforeValidator, Field, ValidationError

from sccs_core.study.base import (
    Messages,
    Name,
    Names,
    NonEmpty,
    Section,
    as_list,
    require_distinct,
    shorthand,
)
from sccs_core.study.validation import suggestion
from sccs_core.study.windows import BASELINE
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MethodName = Literal["imputation", "fixed", "steady"]
IMPUTATION: Final = "imputation"
FIXED: Final = "fixed"
STEADY: Final = "steady"
REVIEWED: Final = "reviewed"
OTHERS = "others"
"""Stands for every group that has no value of its own."""
MIN_DRAWS, MAX_DRAWS, MAX_GRID_POINTS = 20, 100_000, 1_000


def _share(value: Any) -> float:
    is_percentage = isinstance(value, str) and value.endswith("%")
    try:
        number = float(value.removesuffix("%") if is_percentage else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or math.isnan(number):
        raise ValueError(f"{value!r} is not a number. Write a share, like 0.8")
    if (is_percentage or number > 1) and 0 < number <= 100:
        raise ValueError(f"{value} looks like a percentage. Write it as a share: {number / 100:g}")
    if not 0 < number <= 1:
        raise ValueError(f"{value} is not above 0 and at most 1. Write a share, like 0.8")
    return number


class Sample(Section):
    """An outside sample of recorded events whose charts were reviewed."""

    confirmed: Annotated[int, Field(ge=0, le=10**9)]
    """How many were true."""
    reviewed: Annotated[int, Field(ge=0, le=10**9)]
    """How many were reviewed."""


def _sample(value: Mapping[Any, Any]) -> Sample:
    try:
        sample = Sample.model_validate(dict(value))
    except ValidationError:
        raise ValueError(
            "a sample takes two whole numbers. Write it like {confirmed: 14, reviewed: 20}"
        ) from None
    if not sample.reviewed:
        raise ValueError("the sample has no reviewed event. Give its size, or a share like 0.8")
    if sample.confirmed > sample.reviewed:
        raise ValueError(
            f"{sample.confirmed} events are confirmed, and only {sample.reviewed} were "
            "reviewed. Correct the numbers: reviewed counts the confirmed and the rejected"
        )
    if not sample.confirmed:
        raise ValueError(
            "the sample has no confirmed event, and a PPV must be above 0. Check the numbers, or "
            "define the outcome by other codes"
        )
    return sample


def _share_or_sample(value: Any) -> float | Sample:
    if isinstance(value, Sample):
        return value
    return _sample(value) if isinstance(value, Mapping) else _share(value)


def _by_group(read: Callable[[Any], object], value: Any) -> object:
    """One value for all groups, or one for each."""
    if isinstance(value, list | tuple) or value == {}:
        raise ValueError("give one value, or name the groups, like {baseline: 0.6, risk: 0.8}")
    if not isinstance(value, Mapping):
        return read(value)
    values = {}
    for group, written in value.items():
        try:
            values[str(group)] = read(written)
        except ValueError as error:
            raise ValueError(f"for {group}, {error}") from None
    return values


def _ppv(value: Any) -> object:
    if value == REVIEWED:
        return value
    if isinstance(value, Mapping) and value.keys() & Sample.model_fields.keys():
        return _sample(value)
    if isinstance(value, str) and value[:1].isalpha():
        raise ValueError(f"{value!r} is not known. Write a share like 0.8, or the word {REVIEWED}")
    return _by_group(_share_or_sample, value)


Ppv = float | Literal["reviewed"] | Sample | dict[str, float | Sample]
Shares = Annotated[
    tuple[Annotated[float, BeforeValidator(_share)], ...],
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
]


class Accuracy(Section):
    """How well events are recorded. A group is a window of the exposure, or `baseline`."""

    ppv: Annotated[Ppv, BeforeValidator(_ppv)] | None = None
    """The positive predictive value, which is the share of recorded events that are true: a number,
    a sample like `{confirmed: 14, reviewed: 20}`, either of these by group with `others` for the
    rest, or `reviewed` for that of each group's own reviewed events."""
    sensitivity: (
        Annotated[float | dict[str, float], BeforeValidator(partial(_by_group, _share))] | None
    ) = None
    """The share of true events that are recorded, for all groups or by group. By default 1. Only
    the fixed correction takes it."""


class Review(Section):
    """The column with the result of each event's review. A blank is an unreviewed event."""

    column: Name
    """It stands in the table of events. Its name in place of this section means the same."""
    confirmed: NonEmpty[Names] = ("confirmed",)
    """The labels of a true event. Letter case does not count."""
    rejected: NonEmpty[Names] = ("rejected",)
    """The labels of a false event."""
    unreviewed: Names = ("unreviewed",)
    """The labels of an event that was not reviewed, or whose review settled nothing."""

    def unmet_conditions(self) -> Messages:
        labels = (*self.confirmed, *self.rejected, *self.unreviewed)
        require_distinct(tuple(label.casefold() for label in labels))
        yield from ()


class Grid(Section):
    """Values for the fixed correction, of which every combination is fitted. A key that is left
    out keeps the study's own values."""

    ppv: Shares = ()
    """The positive predictive values in the exposure's windows."""
    baseline_ppv: Shares = ()
    """Those in baseline time."""
    sensitivity: Shares = ()
    """The sensitivities in the exposure's windows."""
    baseline_sensitivity: Shares = ()
    """Those in baseline time."""

    @property
    def axes(self) -> dict[str, tuple[float, ...]]:
        return {name: values for name, values in self if values}

    def unmet_conditions(self) -> Messages:
        if not self.axes:
            yield "it has no values. List some, like {ppv: [0.7, 0.9], baseline_ppv: [0.5, 0.7]}"
        for values in self.axes.values():
            require_distinct(tuple(map(str, values)))
        if (size := math.prod(map(len, self.axes.values()))) > MAX_GRID_POINTS:
            yield f"it has {size:,} points, and the limit is {MAX_GRID_POINTS:,}. List fewer values"


class Misclassification(Accuracy):
    """Bias analyses for false and missed events. They never replace the primary analysis."""

    review: Annotated[Review, shorthand("column", str | int, Review | str)] | None = None
    by_type: dict[Name, Accuracy] = Field(default_factory=dict)
    """The `ppv` and `sensitivity` of each event type that has its own."""
    exposure: Name | None = None
    """The exposure whose windows are the groups, where the study has several of interest."""
    grid: Grid | None = None
    """By default, a PPV of 0.5 to 1 in the windows against 0.5, 0.7 and 0.9 at baseline."""
    methods: Annotated[
        NonEmpty[tuple[MethodName, ...]],
        BeforeValidator(as_list, json_schema_input_type=MethodName | list[MethodName]),
    ] = get_args(MethodName)
    """Which of the three methods to run."""
    draws: int = 1000
    """The number of imputations, from 20 to 100,000."""

    def unmet_conditions(self) -> Messages:
        require_distinct(self.methods)
        if not MIN_DRAWS <= self.draws <= MAX_DRAWS:
            yield (
                f"draws is {self.draws}, and the imputation takes from {MIN_DRAWS} to "
                f"{MAX_DRAWS:,} draws. Remove draws to get 1,000"
            )
        if all(accuracy.ppv is None for accuracy in self.stated.values()):
            yield "ppv is missing. Give the share of recorded events that are true, like ppv: 0.8"
        if self.takes_ppv_from_review and not self.review:
            yield f"ppv: {REVIEWED} needs the result of each review. Name its column in review"
        if self.review and not (IMPUTATION in self.methods or self.takes_ppv_from_review):
            yield f"nothing reads review. Add {IMPUTATION} to methods, or set ppv: {REVIEWED}"
        has_sensitivity = any(accuracy.sensitivity for accuracy in self.stated.values())
        if FIXED not in self.methods and (self.grid or has_sensitivity):
            yield f"only the method {FIXED} takes a grid or a sensitivity. Add it to methods"

    @property
    def stated(self) -> dict[str, Accuracy]:
        """The shared values and those of each type, by their place in the study file."""
        of_types = {f".by_type.{label}": accuracy for label, accuracy in self.by_type.items()}
        return {"": self, **of_types}

    @property
    def takes_ppv_from_review(self) -> bool:
        return any(accuracy.ppv == REVIEWED for accuracy in self.stated.values())

    def of_type(self, label: str) -> Accuracy:
        """A type's own values, and the shared ones where it has none."""
        stated = self.by_type.get(label, self)
        sensitivity = stated.sensitivity or self.sensitivity or 1.0
        return Accuracy.model_construct(ppv=stated.ppv or self.ppv, sensitivity=sensitivity)

    def grouping_exposure(self, study: "Study") -> str | None:
        """The exposure whose windows are the groups. Without one, all time is one group."""
        names = list(study.exposures_of_interest)
        return self.exposure or (names[0] if len(names) == 1 else None)

    def grid_of(self, study: "Study") -> Grid | None:
        if FIXED not in self.methods or not self.grouping_exposure(study):
            return None
        return self.grid or Grid(ppv=(0.5, 0.6, 0.7, 0.8, 0.9, 1), baseline_ppv=(0.5, 0.7, 0.9))


def is_one_value(ppv: Ppv | None) -> bool:
    """Whether all groups have the same positive predictive value."""
    if isinstance(ppv, dict):
        return len(set(ppv.values())) == 1
    return ppv not in (REVIEWED, None)


def unmet_misclassification_conditions(study: "Study") -> Messages:
    if not (settings := study.misclassification):
        return
    if study.pairs:
        yield (
            "misclassification takes a single model, and each pair has one of its own. Remove it, "
            "and give the pair that needs it a study file of its own"
        )
        return
    yield from _unmet_by_model(study, settings)
    yield from _unmet_by_data(study, settings)
    yield from _unmet_by_groups(study, settings)
    if study.data.type_labels or not study.typed:
        yield from unmet_by_types(settings, study.data.type_labels)


def _unmet_by_model(study: "Study", settings: Misclassification) -> Messages:
    if not study.method.contract.has_standard_fit:
        cause = f"method {study.method.kind} fits in its own way"
    elif study.fitted_as_curve:
        cause = "the study has a penalised or semiparametric curve"
    elif study.other_drugs:
        cause = "other_drugs penalises it"
    else:
        return
    if set(settings.methods) != {STEADY}:
        yield (
            f"misclassification by imputation or a fixed correction refits the standard model, and "
            f"{cause}. Set misclassification.methods: [{STEADY}], or make the standard model the "
            "primary analysis"
        )


def _unmet_by_data(study: "Study", settings: Misclassification) -> Messages:
    if settings.review and study.data.database:
        yield (
            "misclassification.review names a column, and a database has none for reviews. Remove "
            "it, and give their counts, like ppv: {confirmed: 14, reviewed: 20}"
        )
    if settings.review and settings.review.column in study.data.missing_values:
        yield (
            "data.missing_values names the column of reviews, which only the primary analysis "
            "reads. List those values under misclassification.review.unreviewed instead"
        )
    if settings.review and sum(map(len, (study.data.event_columns or {}).values())) > 1:
        yield (
            "misclassification.review has one label a row, and with data.event_columns a row holds "
            "several events. Give each event a row, and name its day in data.columns.event"
        )


def _unmet_by_groups(study: "Study", settings: Misclassification) -> Messages:
    name = settings.grouping_exposure(study)
    by_group = {
        f"misclassification{place}.{key}": values
        for place, accuracy in settings.stated.items()
        for key, values in (("ppv", accuracy.ppv), ("sensitivity", accuracy.sensitivity))
        if isinstance(values, dict)
    }
    choices = listed(study.exposures_of_interest, "or")
    if name is None:
        if by_group or settings.grid or settings.takes_ppv_from_review:
            cure = f"Name {choices} in misclassification.exposure" if choices else "Give one value"
            yield (
                "misclassification has values by group, and the groups are the windows of a single "
                f"exposure. {cure}"
            )
        return
    if name not in study.exposures_of_interest:
        cure = f"Use {choices}" if choices else "Remove it"
        yield f"misclassification.exposure is {name!r}, which is no exposure of interest. {cure}"
        return
    exposure = study.exposures[name]
    groups = (BASELINE, *exposure.window_names)
    for key, values in by_group.items():
        label = key.removeprefix("misclassification.by_type.").removesuffix(".ppv")
        needed = (BASELINE, *exposure.windows_of(label)) if label in settings.by_type else groups
        missing = [group for group in needed if group not in values]
        if unknown := [group for group in values if group not in (*groups, OTHERS)]:
            yield (
                f"{key} names {unknown[0]!r}, which is no group. Use {listed(groups, 'or')}, or "
                f"{OTHERS} for the rest. Values for each event type go under by_type"
            )
        elif key.endswith(".ppv") and missing and OTHERS not in values:
            yield f"{key} has no value for {listed(missing)}. Give each one, or add {OTHERS}"


def unmet_by_types(settings: Misclassification, types: Iterable[str]) -> Messages:
    """The types are those that the study declares, or else those of its data."""
    types = list(types)
    for label in settings.by_type:
        if label not in types:
            cure = suggestion(label, types).removesuffix("?") or "Remove by_type"
            yield f"misclassification.by_type names {label!r}, which is no event type. {cure}"
    if missing := [label for label in types if settings.of_type(label).ppv is None]:
        yield (
            f"misclassification has no ppv for {listed(missing)}. Give it under by_type, or give "
            "misclassification.ppv for the types that have none"
        )
