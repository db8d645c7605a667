"""The `headline` section of the study file, which nominates the main findings."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from sccs_core.study.base import Count, Messages, Name, Section, as_list
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import JOINT, QUANTITY, Exposure
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.study.validation import suggestion

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

_FINDING_KINDS = ("risk", JOINT, QUANTITY)


def _as_mapping(subgroup: Any) -> Any:
    """The result tables write a subgroup as `sex=F, age_group=under 40`."""
    if not isinstance(subgroup, str):
        return subgroup
    parts = [part.partition("=") for part in subgroup.split(", ")]
    if not all(sign for _, sign, _ in parts):
        raise ValueError("name the covariate with its value, like {sex: F}")
    return {name: value for name, _, value in parts}


_Subgroup = Annotated[
    dict[Name, Name], BeforeValidator(_as_mapping, json_schema_input_type=dict[str, str] | str)
]


class Finding(Section):
    """A main finding. A key that is left out stands for all its values."""

    exposure: Name | None = None
    """An exposure or a quantity, or the two exposures of an interaction, as in `a+b`."""
    window: Name | None = None
    """A risk or washout window, by its name. By default every risk window."""
    dose: Count | None = None
    """The number of the dose, under `doses: separate`."""
    event_type: Name | None = None
    """The label of an event type, or in a screen of an outcome."""
    analysis: Name = "primary"
    """The analysis that gives the estimate, such as one under `secondary`."""
    level: Name | None = None
    """A value of the exposure's `level`."""
    subgroup: _Subgroup = Field(default_factory=dict)
    """Values of the covariates under the exposure's `by`, like `{sex: F}`."""

    def names(self, row: Mapping[Any, Any]) -> bool:
        """Whether it nominates this row of its analysis's estimates or counts."""
        keys = ("exposure", "window", "dose", "event_type", "level")
        stated = {key: value for key in keys if (value := getattr(self, key))}
        subgroup = f", {row['subgroup']}, "
        return (
            (row["kind"] in _FINDING_KINDS or bool(self.window and row["kind"] == "washout"))
            and all(str(value) == row[key] for key, value in stated.items())
            and all(f", {name}={value}, " in subgroup for name, value in self.subgroup.items())
        )


Headline = Annotated[
    tuple[Finding, ...], BeforeValidator(as_list, json_schema_input_type=Finding | list[Finding])
]


def unmet_by_finding(finding: Finding, plan: Mapping[str, "Study"]) -> Messages:
    """What the study file alone shows to be wrong. Only the first message is sound."""
    yield from _unknown("analysis", finding.analysis, plan)
    study = plan[finding.analysis]
    if finding.exposure in study.adjusters:
        yield f"{finding.exposure} is an adjuster, which is no finding. Name another exposure"
    yield from _unmet_by_type(finding, study)
    windows = _windows_by_exposure(study, finding.event_type)
    yield from _unknown("exposure", finding.exposure, windows)
    names = [finding.exposure] if finding.exposure else list(windows)
    exposures = {name: study.exposures[name] for name in names if name in study.exposures}
    allowed = list(dict.fromkeys(window for name in names for window in windows[name]))
    if finding.window not in allowed and any(
        finding.window in exposure.windows_of(finding.event_type or "")
        for exposure in exposures.values()
    ):
        yield (
            f"the window {finding.window!r} serves the method, and is no finding. "
            "Name a risk window"
        )
    yield from _unknown("window", finding.window, allowed)
    yield from _unmet_by_parts(finding, exposures.values())
    if study.pairs and not any(
        finding.exposure in (None, pair.exposure) and finding.event_type in (None, pair.outcome)
        for pair in pairs_of(study)
        if not pair.control
    ):
        yield "it holds no pair of interest. Name one that stands under pairs, and is no control"


def _unknown(key: str, name: str | None, valid: Collection[str]) -> Messages:
    if name is not None and name not in valid:
        cure = suggestion(name, valid) or "Remove the key"
        yield f"{key} names {name!r}, which the study does not have. {cure}"


def _unmet_by_type(finding: Finding, study: "Study") -> Messages:
    if finding.event_type is None:
        return
    if study.pairs:
        yield from _unknown("event_type", finding.event_type, study.data.type_labels)
    elif not study.typed:
        if finding.event_type not in (ALL_TYPES, *study.data.type_labels):
            yield "the analysis has one kind of event, and no type of this name. Remove event_type"
    elif (study.headline_model == "common") != (finding.event_type == ALL_TYPES):
        yield (
            "only model: common estimates one effect for all types, and it estimates none for a "
            "single type. Change event_type, or name an analysis with another model"
        )
    elif study.data.type_labels and finding.event_type != ALL_TYPES:
        # Events of two types on one day can make a type that no label declares.
        is_combined = study.data.same_day_types == "own_type" and " + " in finding.event_type
        if not is_combined:
            yield from _unknown("event_type", finding.event_type, study.data.type_labels)


def _windows_by_exposure(study: "Study", event_type: str | None) -> dict[str, list[str]]:
    """The windows that can be findings."""
    windows, kinds = {}, ("risk",) if study.pairs else ("risk", "washout")
    for name, exposure in study.exposures_of_interest.items():
        named = exposure.windows_of(event_type).items() if event_type else exposure.named_windows
        windows[name] = [label for label, window in named if window.kind in kinds]
    for first, second in study.interactions:
        both = product(*(study.exposures[name].risk_window_names for name in (first, second)))
        windows[f"{first}+{second}"] = list(map(":".join, both))
    return windows | {name: list(quantity.effects) for name, quantity in study.quantities.items()}


def _unmet_by_parts(finding: Finding, exposures: Collection[Exposure]) -> Messages:
    if finding.dose:
        apart = [exposure for exposure in exposures if exposure.doses == "separate"]
        if not apart:
            yield "dose needs an effect for each dose. Set doses: separate, or remove dose"
        if all(1 < len(exposure.start) < finding.dose for exposure in apart):
            yield f"the exposure has no column for dose {finding.dose}. Name an earlier dose"
    if finding.level and not any(exposure.level for exposure in exposures):
        yield "level needs an effect for each level. Give the exposure a level, or remove it here"
    for name in finding.subgroup:
        if not any(name in exposure.by for exposure in exposures):
            yield (
                f"subgroup needs an effect for each value of {name}. Name it under the exposure's "
                "by, or name a secondary analysis of that subgroup under analysis"
            )


def as_in_results(finding: Finding, study: "Study") -> Finding:
    """The results of a single outcome do not name it."""
    return finding if study.typed or study.pairs else finding.replace(event_type=None)
