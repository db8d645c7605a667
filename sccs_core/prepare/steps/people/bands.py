"""`covariates`: each case gets its band of age or of a number, and a subgroup can pick by it."""

from dataclasses import replace
from datetime import date

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.errors import SccsError
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.series import MAX_DAY, Covariate
from sccs_core.study.sections.covariates import MAX_AGE, NEVER_EXPOSED, START, Bands
from sccs_core.study.sections.population import Range, Subgroup, in_words
from sccs_core.study.units import TimeUnit
from sccs_core.text import listed
from sccs_core.wording.names import capitalised, day_words, named, only_people_with


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    for name, bands in study.covariates.items():
        values = records.numbers[bands.column] if bands.column else _ages(records, name, bands)
        covariate = _banded(values, bands)
        records = replace(records, covariates={**records.covariates, name: covariate})
        if wanted := study.population.subgroup.get(name):
            records = records.keep(_in_subgroup(values, covariate, bands, wanted))
            attrition.after(f"With {name} {in_words(wanted)}", records)
    return records


def _ages(records: Records, name: str, bands: Bands) -> Floats:
    """In years, for each period. NaN where there is no episode at which to take it."""
    periods, clock, key = records.periods, records.clock, f"covariates.{name}.age_at"
    clock.require_ages(key)
    if isinstance(bands.age_at, int | date):
        day = np.full(len(periods), clock.calendar_day(bands.age_at, key))
    elif bands.exposure:
        episodes = records.exposures[bands.exposure]
        starts = periods.origin[episodes.period] + episodes.start
        day = periods.first_in_stratum(episodes.period, starts)
    else:
        day = periods.first_in_stratum(np.arange(len(periods)), periods.origin + periods.start)
    birth = periods.origin if records.births is None else records.births[periods.person]
    known, ages = day < MAX_DAY, np.full(len(periods), np.nan)
    if clock.dated:
        ages[known] = years_between(birth[known], day[known])
    else:
        ages[known] = years_of_steps((day - birth)[known], TimeUnit(clock.unit))
    if (ages > MAX_AGE).any():
        raise SccsError(
            f"{key} gives ages above {MAX_AGE} years. Check it, and the date of birth in "
            "data.columns.birth."
        )
    return ages


def years_between(birth: Ints, day: Ints) -> Floats:
    """The completed years, and the share of the next. 29 February's birthday falls on 1 March."""
    month = birth.astype("datetime64[D]").astype("datetime64[M]")
    day_of_month = birth - month.astype("datetime64[D]").astype(np.int64)

    def birthday(years: Ints) -> Ints:
        first_of_month: Ints = (month + 12 * years).astype("datetime64[D]").astype(np.int64)
        return first_of_month + day_of_month

    years = (day.astype("datetime64[D]").astype("datetime64[M]") - month).astype(np.int64) // 12
    years -= day < birthday(years)
    return years + (day - birthday(years)) / (birthday(years + 1) - birthday(years))


def years_of_steps(age: Ints, unit: TimeUnit) -> Floats:
    """Without dates, a birthday falls where `min_age` and the cuts of `age` put it."""
    years = np.arange(MAX_AGE + 2)
    return np.interp(age, [unit.steps(year, "years") for year in years.tolist()], years)


def _banded(values: Floats, bands: Bands) -> Covariate:
    """An age without cuts has a band for each year."""
    if bands.cuts:
        codes, labels = np.searchsorted(bands.cuts, values, "right"), bands.levels
    else:
        codes = np.nan_to_num(values).clip(0).astype(np.int64)
        labels = (*map(str, range(MAX_AGE + 1)), *bands.levels)
    return Covariate(np.where(np.isnan(values), len(labels) - 1, codes), labels)


def _in_subgroup(values: Floats, covariate: Covariate, bands: Bands, wanted: Subgroup) -> Bools:
    if not isinstance(wanted, Range):
        labels = [label or bands.levels[-1] for label in wanted]
        return np.isin(covariate.labels, labels)[covariate.codes]
    lowest, highest = wanted.as_numbers
    # An age of 29 lasts until the 30th birthday.
    in_whole_years = not bands.column and highest.is_integer()
    return (lowest <= values) & (values < highest + 1 if in_whole_years else values <= highest)


def _sentence(study: Study) -> str:
    sentences = []
    for name, bands in study.covariates.items():
        ranges = list(bands.ranges)
        if bands.labels and bands.labels != bands.ranges:
            labels = (named(study, "value", label, name) for label in bands.labels)
            ranges = list(map("{} ({})".format, labels, ranges))
        subject = capitalised(named(study, "covariate", name))
        in_bands = f", in the bands {listed(ranges)}" if ranges else ""
        sentences.append(f"{subject} was {_meaning(study, bands)}{in_bands}.")
        if bands.exposure:
            sentences.append(f"Cases with no such episode counted as {NEVER_EXPOSED}.")
        if wanted := study.population.subgroup.get(name):
            sentences.append(only_people_with(study, name, wanted))
    return " ".join(sentences)


def _meaning(study: Study, bands: Bands) -> str:
    if bands.column:
        return f"the recorded {named(study, 'column', bands.column)}"
    if bands.age_at == START:
        return "the age in completed years at the start of observation"
    if bands.exposure:
        exposure = named(study, "exposure", bands.exposure)
        return f"the age in completed years at the first episode of {exposure}"
    assert isinstance(bands.age_at, date | int)
    return f"the age in completed years on {day_words(bands.age_at, study.unit)}"


STEP = Step(lambda study: study.covariates, _change, _sentence)
