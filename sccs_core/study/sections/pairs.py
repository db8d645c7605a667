"""The `pairs` and `calibration` sections of the study file, and the pairs that they list."""

import re
from collections.abc import Collection
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator

from sccs_core.study.base import Messages, Names, Ratio, Section
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.database import Id
from sccs_core.study.validation import suggestion

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MAX_PAIRS = 100_000
NEGATIVE, POSITIVE = "negative", "positive"
PAIR = ["event_type", "exposure"]
"""The columns that name a pair in the result tables."""


class PairChoice(Section):
    """Each of these exposures with each of these outcomes."""

    exposures: Names = ()
    """By default all."""
    outcomes: Names = ()
    """Labels of event types. By default all."""


class PairEntry(PairChoice):
    """Each of these exposures with each of these outcomes."""

    true_ri: Ratio | None = None
    """Makes them controls: 1 for negative ones, or the true ratio of positive ones."""
    nesting_cohort: Id | None = None
    """In a database, the cohort within which these pairs are studied, in place of
    `population.nesting_cohort`."""


def _all_pairs(value: Any) -> Any:
    if isinstance(value, str) and value != "all":
        raise ValueError("write all, or a list like [{outcomes: bleed}, {exposures: aspirin}]")
    return [{}] if value == "all" else value


PairEntries = Annotated[
    tuple[PairEntry, ...],
    BeforeValidator(_all_pairs, json_schema_input_type=list[PairEntry] | Literal["all"]),
]
PairChoices = Annotated[
    tuple[PairChoice, ...],
    BeforeValidator(_all_pairs, json_schema_input_type=list[PairChoice] | Literal["all"]),
]


class Calibration(Section):
    """How the controls among the pairs calibrate the estimates."""

    controls: Literal["outcomes", "exposures"] = "outcomes"
    """Control outcomes serve the pairs of their exposure, and control exposures those of their
    outcome."""
    method: Literal["bayesian", "bayesian_plug_in", "maximum_likelihood"] = "bayesian"
    """How the negative controls' distribution is fitted. Only `bayesian` lets the intervals allow
    for the doubt about it. The other two take it as known, as OHDSI's package does."""


class Pair(NamedTuple):
    exposure: str
    outcome: str
    true_ri: float | None
    nesting_cohort: int | None = None

    @property
    def name(self) -> str:
        return self.exposure if self.outcome == ALL_TYPES else f"{self.exposure} and {self.outcome}"

    @property
    def control(self) -> str:
        return "" if self.true_ri is None else NEGATIVE if self.true_ri == 1 else POSITIVE


def pairs_of(study: "Study") -> list[Pair]:
    """Those of interest first, and otherwise in the order of the exposures and the outcomes."""
    exposures, outcomes = _places(study)
    # For each pair, its entries, by how many of its two names they state.
    claims: dict[tuple[str, str], dict[int, list[PairEntry]]] = {}
    for entry in study.pairs:
        chosen = _chosen(entry, exposures, outcomes, "pairs")
        if len(chosen[0]) * len(chosen[1]) > MAX_PAIRS or len(claims) > MAX_PAIRS:
            raise ValueError(f"a study may have {MAX_PAIRS:,} pairs. Divide it")
        for key in product(*chosen):
            detail = bool(entry.exposures) + bool(entry.outcomes)
            claims.setdefault(key, {}).setdefault(detail, []).append(entry)
    pairs = [_decided(*names, by_detail) for names, by_detail in claims.items()]
    return sorted(
        pairs,
        key=lambda pair: (bool(pair.control), exposures[pair.exposure], outcomes[pair.outcome]),
    )


def _decided(exposure: str, outcome: str, by_detail: dict[int, list[PairEntry]]) -> Pair:
    """The most specific entries decide. One that states no nesting cohort leaves that to others."""
    ratios = {entry.true_ri for entry in by_detail[max(by_detail)]}
    cohorts: set[int] = set()
    for detail in sorted(by_detail):
        cohorts = {e.nesting_cohort for e in by_detail[detail] if e.nesting_cohort} or cohorts
    pair = Pair(exposure, outcome, next(iter(ratios)), next(iter(cohorts), None))
    if len(ratios) > 1 or len(cohorts) > 1:
        key = "true_ri" if len(ratios) > 1 else "nesting_cohort"
        raise ValueError(
            f"two entries of pairs hold {pair.name}, and differ in {key}. Give the pair one entry "
            "that names both its exposure and its outcome"
        )
    return pair


def reported_pairs(study: "Study") -> dict[str, Pair]:
    """The pairs that get a report of their own, by their folder within the study's results."""
    pairs = [pair for pair in pairs_of(study) if not pair.control] if study.pair_reports else []
    wanted = set()
    for entry in study.pair_reports:
        exposures, outcomes = _chosen(entry, *_places(study), "pair_reports")
        chosen = {pair for pair in pairs if pair.exposure in exposures and pair.outcome in outcomes}
        if not chosen:
            raise ValueError(
                "an entry of pair_reports holds no pair of interest. Name a pair that stands under "
                "pairs and is no control, or remove the entry"
            )
        wanted |= chosen
    return {
        f"pairs/{number}-{'-'.join(re.findall('[a-z0-9]+', pair.name.lower()))[:60]}/": pair
        for number, pair in enumerate(pairs, start=1)
        if pair in wanted
    }


def _places(study: "Study") -> tuple[dict[str, int], dict[str, int]]:
    """The place of each exposure and of each outcome in the study file."""
    return (
        {name: place for place, name in enumerate(study.exposures_of_interest)},
        {name: place for place, name in enumerate(study.data.type_labels or [ALL_TYPES])},
    )


def _chosen(
    entry: PairChoice, exposures: Collection[str], outcomes: Collection[str], key: str
) -> tuple[Collection[str], Collection[str]]:
    """An entry's exposures and outcomes. One with `drugs: separate` stands for all its parts."""
    named = []
    for name in entry.exposures:
        parts = [exposure for exposure in exposures if exposure.rpartition(":")[0] == name]
        if name not in exposures and not parts:
            hint = suggestion(name, exposures).removesuffix("?")
            raise ValueError(f"{key} names the exposure {name!r}. {hint}")
        named += [name] if name in exposures else parts
    for label in entry.outcomes:
        if label not in outcomes:
            labels = [outcome for outcome in outcomes if outcome != ALL_TYPES]
            hint = suggestion(label, labels).removesuffix("?")
            raise ValueError(f"{key} names the outcome {label!r}. {hint or 'Declare it'}")
    return named or exposures, entry.outcomes or outcomes


def unmet_pair_conditions(study: "Study") -> Messages:
    data = study.data
    if not study.pairs:
        if study.calibration != Calibration():
            yield "calibration needs controls. List them under pairs, with true_ri: 1"
        if study.pair_reports:
            yield "pair_reports needs pairs. List them, or remove it"
        return
    if not study.exposures_of_interest or (data.columns.event_type and not data.type_labels):
        yield "pairs needs exposures, and labels for any event types. Name them in data.event_types"
        return
    for name in (name for entry in study.pairs for name in entry.exposures):
        if name in study.adjusters:
            yield f"pairs names {name}, an adjuster, which is no finding. Remove it, or its role"
            return
    pairs = pairs_of(study)
    yield from _unmet_by_one_model(study, {pair.exposure for pair in pairs})
    yield from _unmet_by_nesting(study, pairs)
    reported_pairs(study)
    for name in dict.fromkeys(pair.exposure for pair in pairs):
        if not study.exposures[name].risk_windows:
            yield f"{name} is in a pair, and has no risk window. Add one"
    paired = {pair.outcome for pair in pairs}
    if idle := [label for label in data.type_labels if label not in paired]:
        yield f"the outcome {idle[0]!r} is in no pair. List it under pairs, or remove it"
    shared = "outcome" if study.calibration.controls == "exposures" else "exposure"
    served = {getattr(pair, shared) for pair in pairs if not pair.control}
    controls = {getattr(pair, shared) for pair in pairs if pair.control}
    if served and controls and not served & controls:
        yield (
            f"no control shares its {shared} with a pair of interest, so none would be calibrated. "
            f"If the controls are {shared}s, set calibration.controls: {shared}s"
        )


def _unmet_by_nesting(study: "Study", pairs: list[Pair]) -> Messages:
    if not any(pair.nesting_cohort for pair in pairs):
        return
    if not study.data.database:
        yield "a pair's nesting_cohort picks from an OMOP database. Name one, or remove it"
    default = study.population.nesting_cohort
    if default and all(pair.nesting_cohort for pair in pairs):
        yield "every pair has its own nesting_cohort, so that of population is not used. Remove it"
    if study.calibration.controls != "outcomes":
        return
    # Control outcomes show the error of an exposure among the people in whom it is studied.
    cohorts: dict[str, set[int | None]] = {pair.exposure: set() for pair in pairs if pair.control}
    for pair in pairs:
        cohorts.get(pair.exposure, set()).add(pair.nesting_cohort or default)
    for name in (name for name in cohorts if len(cohorts[name]) > 1):
        yield (
            f"the pairs of {name} differ in nesting_cohort, so its controls would calibrate a pair "
            "among other people. Give all of them one, or list the exposure under a name for each"
        )


def _unmet_by_one_model(study: "Study", paired: set[str]) -> Messages:
    """Each pair's model has one outcome, and none of the other paired exposures."""
    of_types = {"model": study.model, "data.same_day_types": study.data.same_day_types != "stop"}
    for key in filter(of_types.get, of_types):
        yield f"{key} does not apply where each pair has a model of its own. Remove it, or pairs"
    of_reports = {
        "comparators": study.comparators,
        "denominators.doses": study.denominators.doses,
        "denominators.doses_table": study.denominators.doses_table,
        "sensitivity.grid": study.sensitivity.grid,
    }
    for key in filter(of_reports.get, of_reports) if not study.pair_reports else ():
        yield f"{key} shows only in a pair's own report. Set pair_reports, or remove it"
    for first, second in (*study.interactions, *study.comparators.items()):
        if {first, second} <= paired:
            yield (
                f"{first} and {second} are each in pairs, so no model holds both. For an "
                "interaction or a comparator, leave one of them out of pairs"
            )
    if study.interactions and study.small_cells:
        yield (
            "with pairs, the counts of an interaction could not be kept from showing a small one. "
            "Remove interactions, or give the pair a study file of its own"
        )
