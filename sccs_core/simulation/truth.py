"""The true value of what an analysis estimates. It is NaN where there is no single one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.estimation.effects import group_labels
from sccs_core.simulation.process import interpolate
from sccs_core.simulation.scenario import Scenario
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, JOINT, Exposure
from sccs_core.study.windows import Window


class Truth:
    """All values are relative incidences. `all` and no dose ask for what all have in common."""

    def __init__(self, scenario: Scenario) -> None:
        self._simulated, self._risks, self._doses = scenario.study, scenario.risks, scenario.doses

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
        """The truth by day since the start of a lone episode, and NaN where its end matters."""
        source = self._source(study.exposures[row["exposure"]])
        if not source:
            return np.full(len(days), np.nan)
        kinds = product(self._types(study, row["event_type"]), range(1, self._doses(source) + 1))
        return _common_value(self._curve(source, days, *kind) for kind in kinds)

    def _window(self, study: Study, name: str, label: str, event_type: str, dose: str) -> float:
        exposure = study.exposures.get(name)
        source = self._source(exposure) if exposure else None
        if not exposure or not source:
            return math.nan
        simulated = self._simulated.exposures[source]
        doses: Sequence[int] = [int(dose)] if dose else range(1, self._doses(source) + 1)
        if len(simulated.start) > 1:
            # An analysis of some of the dose columns numbers its doses in its own way.
            columns = [exposure.start[int(dose) - 1]] if dose else exposure.start
            doses = [simulated.start.index(column) + 1 for column in columns]
        types = study.data.type_labels if event_type == ALL_TYPES else ()
        windows = [exposure.windows_of(kind).get(label) for kind in types or [event_type]]
        kinds = product(filter(None, windows), self._types(study, event_type), doses)
        return float(_common_value(self._mean(source, exposure, *kind) for kind in kinds))

    def _mean(self, name: str, exposure: Exposure, window: Window, label: str, dose: int) -> float:
        effect = self._risks[label].effects.get(name)
        if not effect:
            return 1.0
        if exposure.clip_at_end != self._simulated.exposures[name].clip_at_end:
            return math.nan
        mean = math.nan
        if window.first.anchor == window.last.anchor == "start":
            days = np.arange(window.first.offset, window.last.offset + 1)
            mean = float(self._curve(name, days, label, dose).mean())
        steps = {} if effect.curve else self._steps(name, label, dose)
        return steps.get(window, mean)

    def _curve(self, name: str, days: Ints, label: str, dose: int) -> Floats:
        effect, values = self._risks[label].effects.get(name), np.ones(len(days))
        if effect and effect.curve:
            inside = (min(effect.curve) <= days) & (days <= max(effect.curve))
            return np.where(inside, interpolate(effect.curve, days), 1.0)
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
        effect = self._risks[label].effects.get(name)
        steps = {}
        for key, window in self._simulated.exposures[name].windows_of(label).items():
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
        simulated = getattr(self._simulated, name)
        labels, ratios = group_labels(groups), []
        for label in self._types(study, row["event_type"]):
            effect = getattr(self._risks[label], name, None)
            if not effect or not effect.groups or group_labels(simulated) != labels:
                return math.nan
            value = dict(zip(labels, effect.groups, strict=True))
            ratios.append(value[row["window"]] / value[row["reference"]])
        return float(_common_value(ratios))

    def _source(self, exposure: Exposure) -> str | None:
        """The simulated exposure whose records this one reads."""

        def records(exposure: Exposure) -> object:
            return exposure.table, exposure.codes, set(exposure.concepts), set(exposure.cohorts)

        for name, simulated in self._simulated.exposures.items():
            if records(exposure) == records(simulated) and set(exposure.start) <= set(
                simulated.start
            ):
                return name
        return None

    def _types(self, study: Study, event_type: str) -> list[str]:
        """The simulated types that a label may mean. An analysis can define its types anew."""
        data, simulated = study.data, self._simulated.data
        if outcomes := data.outcomes:
            meant = [outcomes[event_type]] if event_type in outcomes else list(outcomes.values())
            same = [label for label, outcome in simulated.outcomes.items() if meant == [outcome]]
            return same or list(self._risks)
        keys = ("event_types", "event_codes", "event_columns")
        is_same = all(getattr(data, key) == getattr(simulated, key) for key in keys)
        return [event_type] if is_same and event_type in self._risks else list(self._risks)


def _common_value(values: Iterable[Floats | float]) -> Floats:
    """The value on which all agree, and NaN where they differ."""
    stacked = np.array(list(values) or [np.nan])
    return np.where(np.isclose(stacked, stacked[0], atol=0).all(axis=0), stacked[0], np.nan)
