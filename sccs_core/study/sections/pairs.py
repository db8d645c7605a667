"""The `pairs` and `calibration` sections of the study file, and the pairs that they list."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from sccs_core.study.base import Names, Section
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.validation import suggestion

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MAX_PAIRS = 100_000
NEGATIVE, POSITIVE = "negative", "positive"


class PairEntry(Section):
    """Each of these exposures with each of these outcomes."""

    exposures: Names = ()
    """By default all."""
    outcomes: Names = ()
    """Labels of event types. By default all."""
    true_ri: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """Makes them controls: 1 for negative ones, or the true ratio of positive ones."""


def _all_pairs(value: Any) -> Any:
    if isinstance(value, str) and value != "all":
        raise ValueError("write all, or a list like [{outcomes: bleed}, {true_ri: 1}]")
    return [{}] if value == "all" else value


PairEntries = Annotated[
    tuple[PairEntry, ...],
    BeforeValidator(_all_pairs, json_schema_input_type=list[PairEntry] | Literal["all"]),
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

    @property
    def name(self) -> str:
        return self.exposure if self.outcome == ALL_TYPES else f"{self.exposure} and {self.outcome}"

    @property
    def control(self) -> str:
        return "" if self.true_ri is None else NEGATIVE if self.true_ri == 1 else POSITIVE


def pairs_of(study: "Study") -> list[Pair]:
    """Those of interest first, and otherwise in the order of the exposures and the outcomes."""
    exposures = {name: place for place, name in enumerate(study.exposures)}
    outcomes = {name: place for place, name in enumerate(study.data.type_labels or [ALL_TYPES])}
    claims: dict[tuple[str, str], dict[int, set[float | None]]] = {}
    for entry in study.pairs:
        named = [one for name in entry.exposures for one in _exposures(name, exposures)]
        for label in entry.outcomes:
            if label not in outcomes:
                hint = suggestion(label, study.data.type_labels).removesuffix("?")
                raise ValueError(f"pairs names the outcome {label!r}. {hint or 'Declare it'}")
        own = named or exposures, entry.outcomes or outcomes
        if len(own[0]) * len(own[1]) > MAX_PAIRS or len(claims) > MAX_PAIRS:
            raise ValueError(f"a study may have {MAX_PAIRS:,} pairs. Divide it")
        for key in product(*own):
            detail = bool(entry.exposures) + bool(entry.outcomes)
            claims.setdefault(key, {}).setdefault(detail, set()).add(entry.true_ri)
    pairs = []
    for (exposure, outcome), by_detail in claims.items():
        true_ri, *others = by_detail[max(by_detail)]
        pairs.append(Pair(exposure, outcome, true_ri))
        if others:
            raise ValueError(
                f"two entries of pairs hold {pairs[-1].name}, and differ in true_ri. Give the pair "
                "one entry that names both its exposure and its outcome"
            )
    return sorted(
        pairs, key=lambda one: (bool(one.control), exposures[one.exposure], outcomes[one.outcome])
    )


def _exposures(name: str, known: dict[str, int]) -> list[str]:
    """An exposure with `drugs: separate` goes by its own name too."""
    parts = [one for one in known if one.rpartition(":")[0] == name]
    if name not in known and not parts:
        hint = suggestion(name, known).removesuffix("?")
        raise ValueError(f"pairs names the exposure {name!r}. {hint}")
    return [name] if name in known else parts


def unmet_pair_conditions(study: "Study") -> Iterator[str]:
    """Each with its cure."""
    data = study.data
    if not study.pairs:
        if study.calibration != Calibration():
            yield "calibration needs controls. List them under pairs, with true_ri: 1"
        return
    if not study.exposures or (data.columns.event_type and not data.type_labels):
        yield "pairs needs exposures, and labels for any event types. Name them in data.event_types"
        return
    for_one_model = {
        "model": study.model,
        "interactions": study.interactions,
        "comparators": study.comparators,
        "denominators.doses": study.denominators.doses,
        "sensitivity.grid": study.sensitivity.grid,
        "data.same_day_types": data.same_day_types != "stop",
    }
    for key in (key for key, value in for_one_model.items() if value):
        yield f"{key} does not apply where each pair has a model of its own. Remove it, or pairs"
    pairs = pairs_of(study)
    for name in dict.fromkeys(one.exposure for one in pairs):
        if not study.exposures[name].risk_windows:
            yield f"{name} is in a pair, and has no risk window. Add one"
    paired = {one.outcome for one in pairs}
    if idle := [label for label in data.type_labels if label not in paired]:
        yield f"the outcome {idle[0]!r} is in no pair. List it under pairs, or remove it"
    shared, other = "exposure", "exposures"
    if study.calibration.controls == "exposures":
        shared, other = "outcome", "outcomes"
    served = {getattr(one, shared) for one in pairs if not one.control}
    controls = {getattr(one, shared) for one in pairs if one.control}
    if served and controls and not served & controls:
        yield (
            f"no control shares its {shared} with a pair of interest, so none would be calibrated. "
            f"If the controls are {other}, set calibration.controls: {other}"
        )
