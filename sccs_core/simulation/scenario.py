"""A study's `simulation` section with its defaults filled in, checked against the design."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from sccs_core.errors import SccsError
from sccs_core.simulation.database_design import with_every_id
from sccs_core.simulation.time_scale import TimeScale
from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.population import Range
from sccs_core.study.sections.simulation import Days, Risk, Schedule, Simulation
from sccs_core.study.validation import suggestion

USUAL_CASES = 1_000
_USUAL_LABELS, _USUAL_DURATION = ("A", "B"), Days(min=90, max=90)


@dataclass(frozen=True)
class Scenario:
    plan: Plan
    study: Study
    """The primary analysis, whose design and layout are simulated."""
    settings: Simulation
    scale: TimeScale
    covariates: dict[str, dict[str, float]]
    schedules: dict[str, Schedule]
    risks: dict[str, Risk]
    """The risk of each event type, by its label."""

    @classmethod
    def of(cls, plan: Plan) -> Self:
        study = plan[PRIMARY]
        if study.quantities:
            raise SccsError("quantities cannot be simulated. Remove them in a copy of the study.")
        settings = study.simulation or Simulation()
        study = with_every_id(plan, settings) if study.data.database else study
        _require_known(settings.exposures, study.exposures, "simulation.exposures")
        schedules = {
            name: _schedule(name, exposure, settings.exposures.get(name, Schedule()))
            for name, exposure in study.exposures.items()
        }
        scale, covariates = TimeScale.of(study, settings), _covariates(plan, settings)
        scenario = cls(plan, study, settings, scale, covariates, schedules, _risks(study, settings))
        scenario._check()
        return scenario

    def doses(self, exposure: str) -> int:
        return self.schedules[exposure].episodes or len(self.study.exposures[exposure].start) or 1

    def _check(self) -> None:
        settings, violations = self.settings, self.settings.violations
        self.scale.check(self.scale.observation.end, "simulation.observation.end")
        for name, schedule in self.schedules.items():
            if schedule.start:
                self.scale.check(schedule.start, f"simulation.exposures.{name}.start")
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
        self._check_frequencies()

    def _check_frequencies(self) -> None:
        settings, risks = self.settings, self.risks.values()
        reacts = settings.violations.delayed_exposure or settings.violations.contraindication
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
            self.scale.clock.require_ages(f"{key}.age")
        if risk.season and not self.scale.clock.dated:
            raise SccsError(f"{key}.season needs dates. Give simulation.observation in dates.")
        for name, shape, groups in [
            ("age", risk.age, study.age),
            ("season", risk.season, study.season),
        ]:
            count = groups.count if groups and groups.cuts else 0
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


def _covariates(plan: Plan, settings: Simulation) -> dict[str, dict[str, float]]:
    """A column that an analysis reads has the values that subgroups name, or else two."""
    values: dict[str, list[str]] = {}
    for study in plan.values():
        for name in (*study.covariates, *study.population.subgroup):
            wanted = study.population.subgroup.get(name, ())
            kept = _two_values(wanted) if isinstance(wanted, Range) else wanted
            values.setdefault(name, []).extend(kept)
    usual = {}
    for name, named in values.items():
        labels = list(dict.fromkeys([*named, *_USUAL_LABELS]))[: max(len(set(named)), 2)]
        usual[name] = dict.fromkeys(labels, 1 / len(labels))
    if plan[PRIMARY].data.database:
        usual = {SEX: dict.fromkeys(SEXES.values(), 1 / len(SEXES))}
    return usual | settings.covariates


def _two_values(wanted: Range) -> tuple[str, ...]:
    """The range's two ends, or its only end and the value after it."""
    ends = list(dict.fromkeys(wanted.ends.values()))
    following = ends[0] + timedelta(days=1) if isinstance(ends[0], date) else ends[0] + 1
    return tuple(map(str, [*ends, following][:2]))


def _risks(study: Study, settings: Simulation) -> dict[str, Risk]:
    labels = study.data.type_labels
    if not labels and study.data.columns.event_type:
        labels = tuple(settings.types) or _USUAL_LABELS
    _require_known(settings.types, labels, "simulation.types")
    shared = settings.events
    return {
        label: _overridden(shared, settings.types.get(label, Risk()))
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
