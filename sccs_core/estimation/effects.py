"""The effects that an analysis reports, as contrasts of patterns of levels, and their counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import chain, pairwise, product

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import (
    EVENT_TYPE,
    carriers,
    covariate_key,
    dose_key,
    level_key,
    quantity_key,
    window_key,
    window_level,
)
from sccs_core.design.model_design import ModelDesign, Pattern
from sccs_core.parsing.dates import MONTHS
from sccs_core.study.sections.covariates import NEVER_EXPOSED
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, JOINT, QUANTITY
from sccs_core.study.sections.time import Age, Groups, Season, month_and_day
from sccs_core.study.units import DAYS_IN, TimeUnit
from sccs_core.study.windows import BASELINE

TIME_KINDS = ("age", "season", "calendar")


@dataclass(frozen=True)
class Effect:
    """The log rate in `pattern`, less the log rate in each of `against`."""

    event_type: str
    exposure: str
    window: str
    kind: str
    dose: str
    subgroup: str
    pattern: dict[str, int]
    against: tuple[Pattern, ...] = ()
    quantities: tuple[str, ...] = ()
    """Where these keys are given, it is instead the effect of a rise of `per` in each."""
    per: float = 1
    level: str = ""
    """The value of the exposure's `level` that it is of."""

    @property
    def is_reference(self) -> bool:
        return self.against == (self.pattern,)

    @property
    def is_time(self) -> bool:
        return self.kind in TIME_KINDS

    def contrast(self, design: ModelDesign) -> Floats:
        if self.quantities:
            return design.slope(self.quantities, self.per, self.pattern)
        return design.row(self.pattern) - sum(map(design.row, self.against))

    def labels(self) -> dict[str, str]:
        names = ("event_type", "exposure", "window", "kind", "dose", "subgroup", "level")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Scope:
    """One event type, or all together."""

    data: AnalysisData
    event_type: int | None

    @property
    def label(self) -> str:
        return ALL_TYPES if self.event_type is None else self.data.series.types[self.event_type]

    @property
    def types(self) -> tuple[str, ...]:
        return self.data.series.types if self.event_type is None else (self.label,)

    @property
    def pattern(self) -> dict[str, int]:
        return {} if self.event_type is None else {EVENT_TYPE: self.event_type}

    def exposure_effects(self, with_baselines: bool = False) -> Iterator[Effect]:
        study = self.data.study
        for name, exposure in study.exposures.items():
            for subgroup, fixed in self.subgroups(exposure.by):
                alone = fixed | self._partners_at_baseline(name)
                if with_baselines:
                    pattern = alone | {window_key(name): 0}
                    yield Effect(self.label, name, BASELINE, BASELINE, "", subgroup, pattern)
                for effect in () if self._never_exposed(name, fixed) else self._windows(name):
                    yield replace(effect, subgroup=subgroup, pattern=alone | effect.pattern)
        for pair in study.interactions:
            yield from self._pair_effects(*pair)

    def quantity_effects(self) -> Iterator[Effect]:
        for name, quantity in self.data.study.quantities.items():
            for window, lags in quantity.effects.items():
                effect = Effect(self.label, name, window, QUANTITY, "", "", self.pattern)
                keys = tuple(quantity_key(name, lag) for lag in lags)
                yield replace(effect, quantities=keys, per=quantity.per)

    def time_effects(self, cells: Cells) -> Iterator[Effect]:
        events, _ = cells.totals
        for name, groups in self.data.study.time_groups.items():
            for subgroup, fixed in self.subgroups(groups.by):
                with_events = cells.levels[name][cells.where(fixed) & (events > 0)]
                first = int(with_events.min()) if len(with_events) else 0
                reference = fixed | {name: groups.reference - 1 if groups.reference else first}
                for level, label in enumerate(group_labels(groups, self.data.study.unit)):
                    pattern = fixed | {name: level}
                    yield Effect(self.label, name, label, name, "", subgroup, pattern, (reference,))

    def _pair_effects(self, first: str, second: str) -> Iterator[Effect]:
        """Both together against neither, and that ratio over the product of each alone."""
        exposures = self.data.study.exposures
        by = tuple(dict.fromkeys(exposures[first].by + exposures[second].by))
        others = self._partners_at_baseline(first) | self._partners_at_baseline(second)
        del others[window_key(first)], others[window_key(second)]
        for (subgroup, fixed), first_window, second_window in product(
            self.subgroups(by), self._windows(first), self._windows(second)
        ):
            both = fixed | others | first_window.pattern | second_window.pattern
            doses = f"{first_window.dose}:{second_window.dose}".strip(":")
            windows = f"{first_window.window}:{second_window.window}"
            joint = Effect(self.label, f"{first}+{second}", windows, JOINT, doses, subgroup, both)
            levels = filter(None, (first_window.level, second_window.level))
            joint = replace(joint, level=":".join(levels))
            alone = tuple(
                both | dict.fromkeys(map(window_key, carriers(name, exposures[name])), 0)
                for name in (first, second)
            )
            yield joint
            yield replace(joint, exposure=f"{first}:{second}", kind=INTERACTION, against=alone)

    def _windows(self, name: str) -> Iterator[Effect]:
        """The effect of each window of each dose, whatever the subgroup and the other exposures."""
        exposure = self.data.study.exposures[name]
        windows = dict(chain(*(exposure.windows_of(label).items() for label in self.types)))
        doses: list[int | None] = [None]
        if exposure.doses == "separate":
            highest = int(self.data.series.exposures[name].dose.max(initial=1))
            doses = list(range(1, max(highest, len(exposure.start)) + 1))
        for dose, (label, window) in product(doses, (windows or exposure.windows).items()):
            carrier, level = window_level(name, exposure, label)
            levels = {window_key(carrier): level} | ({dose_key(carrier): dose} if dose else {})
            kind = exposure.effect_kind(window)
            effect = Effect(self.label, name, label, kind, str(dose or ""), "", levels)
            if not exposure.level:
                yield effect
            elif window.kind != "risk":
                yield replace(effect, pattern=levels | {level_key(carrier): 0})
            else:
                values = self.data.series.exposure_levels[name].labels or ("",)
                for code, value in enumerate(values, start=1):
                    yield replace(effect, pattern=levels | {level_key(carrier): code}, level=value)

    def subgroups(self, columns: Sequence[str]) -> Iterator[tuple[str, dict[str, int]]]:
        covariates = self.data.series.covariates
        for values in product(*(enumerate(covariates[name].labels or ("",)) for name in columns)):
            chosen = dict(zip(columns, values, strict=True))
            label = ", ".join(f"{name}={text}" for name, (_, text) in chosen.items())
            codes = {covariate_key(name): code for name, (code, _) in chosen.items()}
            yield label, self.pattern | codes

    def _never_exposed(self, exposure: str, subgroup: Pattern) -> bool:
        """Whether it is the band of those who have no age at this exposure, and so no window."""
        covariates = self.data.series.covariates
        return any(
            covariates[name].labels[code : code + 1] == (NEVER_EXPOSED,)
            for name, bands in self.data.study.covariates.items()
            if bands.exposure == exposure
            and (code := subgroup.get(covariate_key(name))) is not None
        )

    def _partners_at_baseline(self, name: str) -> dict[str, int]:
        pairs = [pair for pair in self.data.study.interactions if name in pair]
        return {window_key(other): 0 for pair in pairs for other in pair if other != name}


def scopes(data: AnalysisData, by_type: bool) -> list[Scope]:
    codes = range(len(data.series.types)) if by_type else [None]
    return [Scope(data, code) for code in codes]


# Beyond this many days, an age group is also labelled in years.
_MANY_DAYS = 2_000


def group_labels(groups: Groups, time_unit: TimeUnit = TimeUnit.DAYS) -> list[str]:
    if isinstance(groups, Season):
        return _seasons(groups)
    if isinstance(groups, Age):
        return _ages(groups, time_unit)
    cuts = groups.stated_cuts
    before = [cut - (timedelta(1) if isinstance(cut, date) else 1) for cut in cuts]
    inner = [f"{first} to {last}" for first, last in zip(cuts, before[1:], strict=False)]
    return [f"until {before[0]}", *inner, f"from {cuts[-1]}"]


def _ages(age: Age, time_unit: TimeUnit) -> list[str]:
    cuts, unit = age.stated_cuts, age.unit
    if unit == time_unit:
        inner = [f"{first:.0f} to {stop - 1:.0f} {unit}" for first, stop in pairwise(cuts)]
    else:
        inner = [f"{first:g} to under {stop:g} {unit}" for first, stop in pairwise(cuts)]
    labels = [f"under {cuts[0]:g} {unit}", *inner, f"from {cuts[-1]:g} {unit}"]
    years = [f"{cut * time_unit.days / DAYS_IN['years']:.1f}" for cut in cuts]
    if unit != time_unit or cuts[-1] * time_unit.days < _MANY_DAYS or len(set(years)) < len(years):
        return labels
    spans = [f"under {years[0]}", *map(" to ".join, pairwise(years)), f"from {years[-1]}"]
    return [f"{span} years ({label})" for span, label in zip(spans, labels, strict=True)]


def _seasons(season: Season) -> list[str]:
    labels = []
    for first, following in pairwise([*season.cuts, season.cuts[0]]):
        last = date(2001, *month_and_day(following)) - timedelta(1)
        month = MONTHS[last.month - 1][:3]
        whole_months = first.startswith("1 ") and following.startswith("1 ")
        if whole_months:
            labels.append(month if first[2:] == month else f"{first[2:]} to {month}")
        else:
            labels.append(f"{first} to {last.day} {month}")
    return labels


def totals(cells: Cells, pattern: Pattern, unit: TimeUnit) -> dict[str, int]:
    _, events, days = cells.totals_in(pattern)
    return {"events": int(events), "person_days": unit.in_days(int(days))}


def count(cells: Cells, pattern: Pattern, unit: TimeUnit) -> dict[str, int]:
    """`cases` are the people who spend time in the pattern, wherever their events fall."""
    people = cells.person[cells.strata_in(cells.where(pattern))]
    return {"cases": int(np.count_nonzero(np.bincount(people))), **totals(cells, pattern, unit)}


def every_scope(data: AnalysisData) -> Iterator[Scope]:
    if data.study.typed:
        yield from scopes(data, by_type=True)
    yield from scopes(data, by_type=False)


def case_counts(data: AnalysisData) -> pd.DataFrame:
    return pd.DataFrame(
        {"event_type": scope.label, **count(data.cells, scope.pattern, data.study.unit)}
        for scope in every_scope(data)
    )


def window_counts(data: AnalysisData) -> pd.DataFrame:
    return pd.DataFrame(
        effect.labels() | count(data.cells, effect.pattern, data.study.unit)
        for scope in every_scope(data)
        for effect in scope.exposure_effects(with_baselines=True)
        if effect.kind != INTERACTION
    )
