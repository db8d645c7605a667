"""The true value of what an analysis estimates. It is NaN where there is no single one."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.estimation.effects import group_labels
from sccs_core.simulation import curves
from sccs_core.simulation.scenario import Scenario
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, JOINT, Exposure
from sccs_core.study.windows import Window


@dataclass(frozen=True)
class Truth:
    """All values are relative incidences. `all` and no dose ask for what all have in common."""

    scenario: Scenario

    def exposure_curve(
        self, exposure: str, days: Ints, event_type: str = ALL_TYPES, dose: int | None = None
    ) -> Floats:
        """The truth by day since the start of a lone episode, and NaN where its end matters."""
        kinds = self._types_and_doses(exposure, event_type, dose)
        return _common_value(self._curve(exposure, days, *kind) for kind in kinds)

    def of_row(self, study: Study, row: Mapping[str, Any]) -> float:
        """The truth of one estimate of an analysis. A group of time names its `reference`."""
        if row["kind"] == INTERACTION:
            return 1.0
        if row["kind"] == JOINT:
            return self._joint(study, row)
        if row["reference"]:
            return self._time_group(study, row)
        return self._window(study, row["exposure"], row["window"], row["event_type"], row["dose"])

    def of_curve(self, study: Study, row: Mapping[str, Any], days: Ints) -> Floats:
        """The truth of an analysis's exposure curve."""
        source = self._source(study.exposures[row["exposure"]])
        if not source:
            return np.full(len(days), np.nan)
        return self.exposure_curve(source, days, self._same_type(study, row["event_type"]))

    def _window(self, study: Study, name: str, label: str, event_type: str, dose: str) -> float:
        exposure = study.exposures.get(name)
        source = self._source(exposure) if exposure else None
        if not exposure or not source:
            return math.nan
        simulated = self.scenario.study.exposures[source]
        # An analysis of some of the dose columns numbers its doses in its own way.
        numbers = [simulated.start.index(column) + 1 for column in exposure.start]
        doses: list[int | None] = [int(dose) if dose else None]
        if len(simulated.start) > 1:
            doses = [numbers[int(dose) - 1]] if dose else list(numbers)
        types = study.data.type_labels if event_type == ALL_TYPES else ()
        windows = [exposure.windows_of(kind).get(label) for kind in types or [event_type]]
        values = [
            self._mean(source, exposure, window, *kind)
            for window, number in product(filter(None, windows), doses)
            for kind in self._types_and_doses(source, self._same_type(study, event_type), number)
        ]
        return float(_common_value(values))

    def _mean(self, name: str, exposure: Exposure, window: Window, label: str, dose: int) -> float:
        simulated = self.scenario.study.exposures[name]
        effect = self.scenario.risks[label].effects.get(name)
        if not effect:
            return 1.0
        if exposure.clip_at_end != simulated.clip_at_end:
            return math.nan
        mean = math.nan
        if window.first.anchor == window.last.anchor == "start":
            days = np.arange(window.first.offset, window.last.offset + 1)
            mean = float(self._curve(name, days, label, dose).mean())
        steps = {} if effect.curve else self._steps(name, label, dose)
        return steps.get(window, mean)

    def _curve(self, name: str, days: Ints, label: str, dose: int) -> Floats:
        effect, values = self.scenario.risks[label].effects.get(name), np.ones(len(days))
        if effect and effect.curve:
            inside = (min(effect.curve) <= days) & (days <= max(effect.curve))
            return np.where(inside, curves.interpolate(effect.curve, days), 1.0)
        steps = self._steps(name, label, dose)
        for window, value in steps.items():
            if window.uses_end and value != 1:
                values[days >= window.first.offset] = np.nan
        for window, value in steps.items():
            if not window.uses_end:
                last = math.inf if window.last.anchor == "open" else window.last.offset
                values[(window.first.offset <= days) & (days <= last)] = value
        return values

    def _steps(self, name: str, label: str, dose: int) -> dict[Window, float]:
        effect = self.scenario.risks[label].effects.get(name)
        steps = {}
        for key, window in self.scenario.study.exposures[name].windows_of(label).items():
            values = effect.windows.get(key, (1.0,)) if effect else (1.0,)
            steps[window] = values[min(dose, len(values)) - 1]
        return steps

    def _joint(self, study: Study, row: Mapping[str, Any]) -> float:
        """Simulated effects multiply."""
        pair = next(pair for pair in study.interactions if "+".join(pair) == row["exposure"])
        exposures = [study.exposures[name] for name in pair]
        every = product(*(exposure.window_names for exposure in exposures))
        windows = next(names for names in every if ":".join(names) == row["window"])
        numbers = iter(row["dose"].split(":"))
        doses = [next(numbers) if exposure.doses == "separate" else "" for exposure in exposures]
        return math.prod(
            self._window(study, name, window, row["event_type"], dose)
            for name, window, dose in zip(pair, windows, doses, strict=True)
        )

    def _time_group(self, study: Study, row: Mapping[str, Any]) -> float:
        """It is known where the analysis has the very groups by which the rate was simulated."""
        name, groups = row["kind"], getattr(study, row["kind"])
        simulated = getattr(self.scenario.study, name)
        labels, ratios = group_labels(groups), []
        for label in self._types(self._same_type(study, row["event_type"])):
            effect = getattr(self.scenario.risks[label], name, None)
            if not effect or not effect.groups or group_labels(simulated) != labels:
                return math.nan
            value = dict(zip(labels, effect.groups, strict=True))
            ratios.append(value[row["window"]] / value[row["reference"]])
        return float(_common_value(ratios))

    def _source(self, exposure: Exposure) -> str | None:
        """The simulated exposure whose records this one reads."""
        for name, simulated in self.scenario.study.exposures.items():
            same_rows = (exposure.table, exposure.codes) == (simulated.table, simulated.codes)
            same_rows &= set(exposure.concepts) == set(simulated.concepts)
            same_rows &= set(exposure.cohorts) == set(simulated.cohorts)
            if same_rows and set(exposure.start) <= set(simulated.start):
                return name
        return None

    def _same_type(self, study: Study, event_type: str) -> str:
        """An analysis that defines its types anew may mean something else by a label."""
        if outcomes := study.data.outcomes:
            meant = [outcomes[event_type]] if event_type in outcomes else list(outcomes.values())
            simulated = self.scenario.study.data.outcomes
            return next((label for label in simulated if meant == [simulated[label]]), ALL_TYPES)
        keys = {"event_types", "event_codes", "event_columns"}
        data, simulated_data = study.data, self.scenario.study.data
        same = all(getattr(data, key) == getattr(simulated_data, key) for key in keys)
        return event_type if same else ALL_TYPES

    def _types(self, event_type: str) -> list[str]:
        return [event_type] if event_type in self.scenario.risks else list(self.scenario.risks)

    def _types_and_doses(
        self, name: str, event_type: str, dose: int | None
    ) -> Iterable[tuple[str, int]]:
        doses = [dose] if dose else range(1, self.scenario.doses(name) + 1)
        return product(self._types(event_type), doses)


def _common_value(values: Iterable[Floats | float]) -> Floats:
    """The value on which all agree, and NaN where they differ."""
    stacked = np.array(list(values) or [np.nan])
    return np.where(np.isclose(stacked, stacked[0], atol=0).all(axis=0), stacked[0], np.nan)
