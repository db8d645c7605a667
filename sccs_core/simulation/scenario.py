"""A study's `simulation` section with its defaults filled in, checked against the design."""

from collections.abc import Collection, Iterable
from datetime import date, timedelta
from typing import TypeVar

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import EPOCH, day_number
from sccs_core.sources.series import Clock
from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.database import Outcome
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.population import Range
from sccs_core.study.sections.simulation import Days, Observation, Risk, Schedule, Simulation
from sccs_core.study.units import TimeUnit
from sccs_core.study.validation import suggestion


class Scenario:
    """With a `birth`, days are ages, as they are in the analysis."""

    def __init__(self, plan: Plan) -> None:
        study = plan[PRIMARY]
        if study.quantities:
            raise SccsError("quantities cannot be simulated. Remove them in a copy of the study.")
        if study.misclassification and study.misclassification.review:
            raise SccsError(
                "Reviews of events cannot be simulated. Remove misclassification in a copy of the "
                "study."
            )
        self.plan = plan
        self.settings = settings = study.simulation or Simulation()
        self.study = study = _with_every_id(plan, settings) if study.data.database else study
        """The primary analysis, whose design and layout are simulated."""
        if study.unit is not TimeUnit.DAYS:
            raise SccsError(
                f"A simulation draws single days, and data.time_unit is {study.unit}. Simulate a "
                "copy of the study file without time_unit, with its windows and cuts in days."
            )
        _require_known(settings.exposures, study.exposures, "simulation.exposures")
        self.schedules = {
            name: _schedule(name, exposure, settings.exposures.get(name, Schedule()))
            for name, exposure in study.exposures.items()
        }
        self.birth = settings.birth
        if self.birth and not (study.data.columns.birth and self.birth.dated):
            raise SccsError(
                "simulation.birth takes dates, and needs a column. Write it like "
                "[2010-01-01, 2014-12-31], and name the column in data.columns.birth."
            )
        self.observation = settings.observation or _usual_observation(study)
        dated = self.observation.start.dated
        self.clock = Clock("calendar" if dated else "days", dated)
        if study.data.columns.birth:
            self.clock = Clock("age", True)
            self.birth = self.birth or _usual_births(study, self.observation)
        self.covariates = _usual_covariates(plan) | settings.covariates
        self.risks = _risks(study, settings)
        """The risk of each event type, by its label."""
        self._check()

    def doses(self, exposure: str) -> int:
        return self.schedules[exposure].episodes or len(self.study.exposures[exposure].start) or 1

    def _check(self) -> None:
        settings, violations = self.settings, self.settings.violations
        starts = {f"exposures.{name}.start": doses.start for name, doses in self.schedules.items()}
        for key, days in ({"observation.end": self.observation.end} | starts).items():
            if days and not self.birth and days.dated != self.clock.dated:
                kind = "dates" if self.clock.dated else "day numbers"
                raise SccsError(
                    f"simulation.{key}: observation starts in {kind}. Use {kind} here too."
                )
        self._check_risk(settings.events, "simulation.events")
        for label, risk in settings.types.items():
            self._check_risk(risk, f"simulation.types.{label}", label)
        if competing := violations.competing_event:
            key = "simulation.violations.competing_event"
            self._check_risk(competing, key, ALL_TYPES)
            if not competing.rate and not competing.share:
                raise SccsError(f"{key} needs a frequency. Give its rate or its share.")
        columns = self.study.data.columns
        if violations.death and not (columns.death or columns.ended_early):
            raise SccsError(
                "simulation.violations.death needs a column. Name it in data.columns.death."
            )
        risks, reacts = (
            self.risks.values(),
            violations.delayed_exposure or violations.contraindication,
        )
        if any(risk.share for risk in risks) and (reacts or not settings.people):
            raise SccsError(
                "simulation: an event's share is of a cohort whose exposures do not depend on "
                "events. Give simulation.people and no such violation, or give a rate instead."
            )
        stated = [bool(risk.rate or risk.share) for risk in risks]
        if not all(stated) and (settings.people or any(stated)):
            raise SccsError(
                "simulation: every event type needs a rate, since the cohort's size or another "
                "type's rate is given. Give simulation.events.rate, in events a person-year."
            )

    def _check_risk(self, risk: Risk, key: str, event_type: str | None = None) -> None:
        study = self.study
        _require_known(risk.effects, study.exposures, f"{key}.effects")
        for name, effect in risk.effects.items():
            exposure, where = study.exposures[name], f"{key}.effects.{name}.windows"
            windows = exposure.windows_of(event_type) if event_type else exposure.window_names
            _require_known(effect.windows, windows, where)
            if any(len(values) not in (1, self.doses(name)) for values in effect.windows.values()):
                raise SccsError(
                    f"{where}: give one value, or one for each dose, here {self.doses(name)}."
                )
        _require_known(risk.covariates, self.covariates, f"{key}.covariates")
        for name, values in risk.covariates.items():
            _require_known(values, self.covariates[name], f"{key}.covariates.{name}")
        if risk.age:
            self.clock.require_ages(f"{key}.age")
        if risk.season and not self.clock.dated:
            raise SccsError(f"{key}.season needs dates. Give simulation.observation in dates.")
        for name, shape, groups in [
            ("age", risk.age, study.age),
            ("season", risk.season, study.season),
        ]:
            count = groups.count if groups and groups.stated_cuts else 0
            if shape and shape.groups and len(shape.groups) != count:
                raise SccsError(
                    f"{key}.{name}.groups has {len(shape.groups)} values, and the study's "
                    f"{name}.cuts make {count} groups. Give one for each, or give a curve."
                )


def _require_known(names: Iterable[str], known: Collection[str], key: str) -> None:
    for name in names:
        if name not in known:
            cure = suggestion(name, known) or "Declare it, or remove it here."
            raise SccsError(f"{key} names {name!r}, which the study does not have. {cure}")


def _schedule(name: str, exposure: Exposure, schedule: Schedule) -> Schedule:
    key, columns = f"simulation.exposures.{name}", len(exposure.start) or 1
    episodes = schedule.episodes or columns
    if episodes > columns > 1:
        raise SccsError(f"{key}.episodes: the study has {columns} start columns. Give no more.")
    if len(schedule.share) > episodes:
        raise SccsError(f"{key}.share has more values than episodes. Raise {key}.episodes.")
    if schedule.duration and not exposure.lasts:
        raise SccsError(f"{key}.duration needs a column. Name it in exposures.{name}.end.")
    if exposure.dispensings and columns > 1:
        raise SccsError(f"exposures.{name}: dispensings are simulated as rows. Name one start.")
    duration = schedule.duration or (_USUAL_DURATION if exposure.lasts else None)
    return schedule.replace(duration=duration)


def _risks(study: Study, settings: Simulation) -> dict[str, Risk]:
    labels = study.data.type_labels
    if not labels and study.data.columns.event_type:
        labels = tuple(settings.types) or _USUAL_LABELS
    _require_known(settings.types, labels, "simulation.types")

    return {
        label: _overridden(settings.events, settings.types.get(label, Risk()))
        for label in labels or (ALL_TYPES,)
    }


def _overridden(shared: Risk, specific: Risk) -> Risk:
    frequency = specific if specific.rate or specific.share else shared
    return Risk(
        rate=frequency.rate,
        share=frequency.share,
        effects=shared.effects | specific.effects,
        age=specific.age or shared.age,
        season=specific.season or shared.season,
        covariates=shared.covariates | specific.covariates,
    )


USUAL_CASES, _USUAL_LABELS, _USUAL_DURATION = 1_000, ("A", "B"), Days(min=90, max=90)
_USUAL_DAYS, _USUAL_START = 730, date(2020, 1, 1)


def _usual_observation(study: Study) -> Observation:
    population = study.population
    calendar = [population.study_start, population.study_end]
    if population.study_periods:
        spans, in_dates = (
            population.calendar_spans,
            isinstance(population.study_periods[0][0], date),
        )
        calendar = [_date(day) if in_dates else day for day in (spans[0][0], spans[-1][1])]
    cuts = list(study.calendar.stated_cuts) if study.calendar else []
    known = [day for day in calendar + cuts if day is not None]
    dated = any(isinstance(day, date) for day in known)
    if known:
        ends = [None if day is None else day_number(day) for day in calendar]
        span = _span(ends[0], ends[1], list(map(day_number, cuts)))
    elif study.season and not study.data.columns.birth:
        dated, span = True, _span(day_number(_USUAL_START), None, [])
    else:
        span = _ages(study)
    first, last = map(_date, span) if dated else span
    return Observation(start=Days(min=first, max=first), end=Days(min=last, max=last))


def _usual_births(study: Study, observation: Observation) -> Days:
    """Births spread over the study's ages if all start on a date, and otherwise over one year."""
    start = observation.start
    if start.dated:
        youngest, oldest = _ages(study)
        first, last = day_number(start.min) - oldest, day_number(start.min) - youngest
    else:
        first = day_number(study.population.study_start or _USUAL_START) - day_number(start.min)
        last = first + 364
    return Days(min=_date(first), max=_date(last))


def _ages(study: Study) -> tuple[int, int]:
    cuts = list(study.age.cut_days) if study.age else []
    first, last = _span(*study.population.age_limits(study.unit), cuts)
    return (max(first, 0) if min(cuts, default=1) > 0 else first), last


def _span(first: int | None, last: int | None, cuts: list[int]) -> tuple[int, int]:
    """The given ends, or else outer groups that are as long as the inner ones."""
    if cuts:
        width = (cuts[-1] - cuts[0]) // (len(cuts) - 1) if len(cuts) > 1 else _USUAL_DAYS // 2
        first = cuts[0] - width if first is None else first
        last = cuts[-1] + width - 1 if last is None else last
    if first is None:
        first = 1 if last is None else last - _USUAL_DAYS + 1
    return first, first + _USUAL_DAYS - 1 if last is None else last


def _date(day: int) -> date:
    return EPOCH + timedelta(day)


def _usual_covariates(plan: Plan) -> dict[str, dict[str, float]]:
    """A column that an analysis reads has the values that subgroups and bands name, or else two."""
    if plan[PRIMARY].data.database:
        return {SEX: dict.fromkeys(SEXES.values(), 1 / len(SEXES))}
    values: dict[str, list[str]] = {}
    for study in plan.values():
        for name in study.covariate_columns:
            wanted = study.population.subgroup.get(name, ())
            kept = _two_values(wanted) if isinstance(wanted, Range) else wanted
            values.setdefault(name, []).extend(kept)
        for bands in study.covariates.values():
            if bands.column:
                numbers = (bands.cuts[0] - 1, *bands.cuts)
                values.setdefault(bands.column, []).extend(f"{number:.15g}" for number in numbers)
    usual = {}
    for name, named in values.items():
        labels = list(dict.fromkeys([*named, *_USUAL_LABELS]))[: max(len(set(named)), 2)]
        usual[name] = dict.fromkeys(labels, 1 / len(labels))
    return usual


def _two_values(wanted: Range) -> tuple[str, ...]:
    """The range's two ends, or its only end and the value after it."""
    ends = list(dict.fromkeys(wanted.ends.values()))
    following = ends[0] + timedelta(days=1) if isinstance(ends[0], date) else ends[0] + 1
    return tuple(map(str, [*ends, following][:2]))


_Picked = TypeVar("_Picked", Exposure, Outcome)


def _with_every_id(plan: Plan, settings: Simulation) -> Study:
    """The primary analysis, with every drug and outcome that the study file names anywhere."""
    study = plan[PRIMARY]
    exposures, outcomes = dict(study.exposures), dict(study.data.outcomes)
    for key, named in (("exposures", exposures), ("data.outcomes", outcomes)):
        ids = [pair for picked in named.values() for pair in _ids(picked)]
        if len(set(ids)) < len(ids):
            raise SccsError(f"{key}: two share an id, so neither can be simulated. Keep one.")
    for other in plan.values():
        for name, exposure in other.exposures.items():
            _add(exposures, name, exposure)
        for label, outcome in other.data.outcomes.items():
            _add(outcomes, label, outcome)
    windows = (study.other_drugs or next(iter(study.exposures.values()))).windows
    written = {key: (window.first.written, window.last.written) for key, window in windows.items()}
    for name in filter(_is_id, settings.exposures):
        drug = {"concepts": name, "windows": written, "overlap": "ohdsi"}
        _add(exposures, name, Exposure.model_validate(drug))
    for label in filter(_is_id, settings.types):
        _add(outcomes, label, Outcome(concepts=(int(label),)))
    data = study.data.replace(outcomes=outcomes)
    return study.replace(exposures=exposures, data=data)


def _is_id(name: str) -> bool:
    return name.isdecimal() and 0 < int(name) < 2**63


def _ids(picked: Exposure | Outcome) -> list[tuple[str, int]]:
    return [(key, number) for key in ("concepts", "cohorts") for number in getattr(picked, key)]


def _add(named: dict[str, _Picked], name: str, picked: _Picked) -> None:
    """Add it under its name if that and all its ids are new, and otherwise add each new id."""
    known = {pair for other in named.values() for pair in _ids(other)}
    new = [pair for pair in _ids(picked) if pair not in known]
    if name not in named and new == _ids(picked):
        named[name] = picked
        return
    for key, number in new:
        label = f"{key} {number}" if str(number) in named else str(number)
        named[label] = picked.model_copy(update={key: (number,)})
