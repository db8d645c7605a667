"""The label in words of everything that has a name, which `report.labels` changes.

A label is plain text, written as it stands within a sentence. It changes no stored table.
"""

import re
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.study.description import described
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION, JOINT
from sccs_core.study.sections.population import Range
from sccs_core.study.variants import variant_label
from sccs_core.study.window_changes import grid_lengths
from sccs_core.study.windows import Window
from sccs_core.text import listed
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import Kind, as_words, chosen_label, window_words, within_sentence
from sccs_core.wording.words import Row, needs_exposure_name, with_commas

MODELS = {
    "common": "common effects",
    "type_exposure": "exposure effects by type",
    "type_exposure_age": "all effects by type",
    "separate": "each type alone",
}
BUILT_IN: dict[Kind, Collection[str]] = {
    "analysis": (PRIMARY, *DEFAULTS),
    "model": MODELS,
    "check": OF_PAIRS,
    "item": ITEMS,
}
"""The names that are ours, and so may be the same as one of the author's."""
Name = tuple[Kind, str, str]
"""A name, after its kind and before the exposure or covariate to which it belongs, if any."""
_KIND_SUFFIXES = {JOINT: " together", INTERACTION: ", interaction", ADJUSTER: " (adjusted for)"}


class Labels:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.study = plan, plan[PRIMARY]

    def __call__(self, kind: Kind, name: object, of: str = "", analysis: str = PRIMARY) -> str:
        """The label of a name as the result tables hold it.

        `of` is the exposure of a window, dose or level, or the covariate of a value. A window
        is described as `analysis` defines it. A variant is an analysis.
        """
        name = str(name)
        if not name:
            return ""
        if kind in ("window", "dose") and len(pair := self._pair(of)) == 2:
            return self._of_joint(kind, name, pair, analysis)
        return self.chosen(kind, name, of) or self._default(kind, name, of, analysis)

    def chosen(self, kind: Kind, name: str, of: str = "") -> str:
        """The author's label, if there is one."""
        if (
            self.study.report.labels
            and name in BUILT_IN.get(kind, ())
            and self._kinds.get(name, kind) != kind
        ):
            # A label for the window `washout` is not meant for the analysis of that name.
            return self.study.report.labels.get(f"{kind}.{name}", "")
        return chosen_label(self.study, kind, name, of)

    @property
    def outcome(self) -> str:
        """The name of the study's one outcome, or nothing if it has several or no name for it."""
        names = list(self.study.data.type_labels)
        if names or self.study.typed:
            return self("event_type", names[0]) if len(names) == 1 else ""
        return self.chosen("event_type", ALL_TYPES)

    def subgroup(self, stored: str) -> str:
        """The `subgroup` of a row, which is stored like `sex=F, region=north`."""
        names = {name for study in self.plan.values() for name in study.case_covariates}
        starts = "|".join(map(re.escape, sorted(names))) or "[^,=]+"
        parts = (part.partition("=") for part in re.split(rf", (?=(?:{starts})=)", stored))
        return ", ".join(self.having(name, value) for name, _, value in parts if name)

    def having(self, covariate: str, value: str) -> str:
        """A covariate with its value. A value that the author has labelled stands alone."""
        described = f"{self('covariate', covariate)} {self('value', value, covariate)}".strip()
        return self.chosen("value", value, covariate) or described

    def window(self, row: Row, with_exposure: bool | None = None) -> str:
        """A row of estimates or counts, without its event type."""
        exposure, analysis = row.get("exposure", ""), row.get("analysis", PRIMARY)
        if with_exposure is None:
            with_exposure = needs_exposure_name(self.plan.get(analysis, self.study))
        suffix = _KIND_SUFFIXES.get(row.get("kind", ""), "")
        return with_commas(
            self("exposure", exposure) + suffix if with_exposure else "",
            self("dose", row.get("dose") or "", exposure),
            self("window", row["window"], exposure, analysis),
            self("level", row.get("level") or "", exposure),
            self.subgroup(row.get("subgroup") or ""),
        )

    def effect(self, row: Row) -> str:
        """The same, after its event type if the study has several."""
        is_typed = self.plan.get(row.get("analysis", PRIMARY), self.study).typed
        event_type = self("event_type", row["event_type"]) if is_typed else ""
        return with_commas(event_type, self.window(row))

    def _default(self, kind: Kind, name: str, of: str, analysis: str) -> str:
        unit = self.study.unit
        match kind:
            case "exposure" if len(pair := self._pair(name)) == 2:
                return listed(self("exposure", exposure) for exposure in pair)
            case "window":
                return window_words(name, self._definitions(name, of, analysis), unit)
            case "dose":
                return f"dose {name}"
            case "level" if of in self.study.exposures:
                # A bare value such as "2" or "high" says little without what it measures.
                columns = self.study.exposures[of].level or self._level_columns(of)
                column = self("column", columns[0]) if len(columns) == 1 else "level"
                return f"{column} {as_words(name)}"
            case "event_type" if name == ALL_TYPES:
                return "all types" if self.study.typed else "the event"
            case "analysis":
                return self._analysis(name)
            case "model":
                return MODELS.get(name, as_words(name))
            case "check" if name in OF_PAIRS:
                return within_sentence(unit.words(OF_PAIRS[name].title))
            case "item" if name in ITEMS:
                return within_sentence(unit.words(ITEMS[name].question))
        return as_words(name)

    def _analysis(self, name: str) -> str:
        study = self.study
        if name == PRIMARY:
            return "primary analysis"
        if name in study.variants:
            return variant_label(name)
        if name in study.analyses or name in study.secondary:
            return as_words(name)
        # A name that the author has taken for another analysis gets this ending.
        usual_name = re.sub(r"(-default)+$", "", name)
        ending = " (default)" if usual_name != name else ""
        if usual_name in DEFAULTS:
            return study.unit.words(DEFAULTS[usual_name].label) + ending
        return self._grid.get(usual_name, as_words(usual_name)) + ending

    @cached_property
    def _kinds(self) -> dict[str, Kind]:
        """What a bare name stands for: something of the study's, or else an analysis."""
        kinds: dict[str, Kind] = dict.fromkeys(BUILT_IN["analysis"], "analysis")
        return kinds | {name: kind for kind, name, _ in names_in({PRIMARY: self.study})}

    @cached_property
    def _grid(self) -> dict[str, str]:
        several, unit = len(self.study.exposures_of_interest) > 1, self.study.unit
        return {
            name: listed(
                (f"{self('exposure', exposure)} " if several else "")
                + (self.chosen("window", window, exposure) or window_words(window, set(), unit))
                + f" of {unit.length(days)}"
                for exposure, window, days in lengths
            )
            for name, lengths in grid_lengths(self.study)
        }

    def _pair(self, exposure: str) -> tuple[str, ...]:
        """The two exposures of an interaction's row, or nothing."""
        pairs = chain.from_iterable(study.interactions for study in self.plan.values())
        return next((pair for pair in pairs if exposure in ("+".join(pair), ":".join(pair))), ())

    def _of_joint(self, kind: Kind, name: str, pair: tuple[str, ...], analysis: str) -> str:
        parts = name.split(":")
        if len(parts) != len(pair):
            return self(kind, name, "", analysis)
        return " with ".join(self(kind, *own, analysis) for own in zip(parts, pair, strict=True))

    def _definitions(self, window: str, of: str, analysis: str) -> set[Window]:
        """As that analysis defines the window, or else as any other does."""
        for studies in ([self.plan.get(analysis, self.study)], self.plan.values()):
            definitions = {
                definition
                for study in studies
                for key, exposure in study.exposures.items()
                for name, definition in exposure.named_windows
                if name == window and of in ("", key)
            }
            if definitions:
                return definitions
        return set()

    def _level_columns(self, of: str) -> tuple[str, ...]:
        exposures = (study.exposures.get(of) for study in self.plan.values())
        return next((exposure.level for exposure in exposures if exposure and exposure.level), ())


def names_in(plan: Plan) -> Iterator[Name]:
    """Every name that the study file gives."""
    for name in (*plan, *(name for name, _ in grid_lengths(plan[PRIMARY]))):
        yield "analysis", name, ""
    yield "event_type", ALL_TYPES, ""
    for name in described(plan):
        yield from (("covariate", name, ""), ("column", name, ""))
    for study in plan.values():
        population = study.population
        yield from (("event_type", name, "") for name in study.data.type_labels)
        yield from (("exposure", name, "") for name in (*study.exposures, *study.quantities))
        for name, exposure in study.exposures.items():
            yield from (("window", window, name) for window in exposure.window_names)
            yield from (("column", column, "") for column in exposure.level or ())
        for name, quantity in study.quantities.items():
            yield from (("window", lag, name) for lag in quantity.effects)
        for name in (*study.case_covariates, *population.subgroup, *population.unobserved):
            yield "covariate", name, ""
        yield from (("column", name, "") for name in study.banded_columns)
        for name, bands in study.covariates.items():
            yield from (("value", band, name) for band in bands.levels)
        for name, wanted in population.subgroup.items():
            if not isinstance(wanted, Range):
                yield from (("value", value, name) for value in wanted)
