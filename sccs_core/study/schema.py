"""The study file as one strict model."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sccs_core.parsing.dates import last_real_year
from sccs_core.study import cdm
from sccs_core.study.base import Name, Section, nested_values, require_distinct
from sccs_core.study.conditions.database import unmet_database_conditions
from sccs_core.study.conditions.model import unmet_conditions
from sccs_core.study.conditions.report import unmet_report_conditions
from sccs_core.study.sections.curve import Curve
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.diagnostics import Diagnostics
from sccs_core.study.sections.exposure import Exposure, with_drugs_apart
from sccs_core.study.sections.method import Method, WrittenMethod
from sccs_core.study.sections.other_drugs import OtherDrugs
from sccs_core.study.sections.pairs import (
    Calibration,
    PairChoices,
    PairEntries,
    unmet_pair_conditions,
)
from sccs_core.study.sections.population import Population
from sccs_core.study.sections.quantity import Quantity
from sccs_core.study.sections.report import Author, Denominators, Report, WrittenSmallCells
from sccs_core.study.sections.sensitivity import Sensitivity
from sccs_core.study.sections.simulation import Simulation
from sccs_core.study.sections.time import Age, Calendar, Groups, Season
from sccs_core.study.sections.validation import Validation
from sccs_core.study.sources import Source
from sccs_core.study.variants import Variant

ModelName = Literal["common", "type_exposure", "type_exposure_age", "separate"]
NESTED_MODELS: tuple[ModelName, ...] = ("common", "type_exposure", "type_exposure_age")


class Inference(Section):
    """How estimates and their intervals are made."""

    interval: Literal["wald", "profile"] | None = None
    """The kind of interval and p-value. By default `wald`, or `profile` with Firth's penalty."""
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """The confidence level."""
    band: Literal["pointwise", "simultaneous"] = "pointwise"
    """Whether a curve's band holds on each day alone, or on all days at once."""
    firth: bool = False
    """Whether to use Firth's penalty, which keeps every estimate finite."""

    @property
    def profile(self) -> bool:
        return self.interval == "profile" if self.interval else self.firth


class Study(Section):
    """A self-controlled case series study."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the study file's format."""
    title: Name = "Self-controlled case series study"
    """The title of the report."""
    data: Data
    exposures: Annotated[dict[Name, Exposure], BeforeValidator(with_drugs_apart)] = Field(
        default_factory=dict
    )
    """The exposures, by name. Without `pairs`, all are fitted in one model."""
    quantities: dict[Name, Quantity] = Field(default_factory=dict)
    """Quantitative exposures, by name. They are in the same model."""
    interactions: tuple[tuple[Name, Name], ...] = ()
    """Pairs of exposures whose effects need not multiply where they overlap."""
    pairs: PairEntries = ()
    """Exposure-outcome pairs, each of which is fitted in a model of its own, or `all`."""
    pair_reports: PairChoices = ()
    """The pairs of interest that also get a report of their own, or `all`. It has all that a
    study has, such as the default sensitivity analyses, time effects and absolute risk."""
    calibration: Calibration = Calibration()
    other_drugs: OtherDrugs | None = None
    population: Population = Population()
    age: Age | None = None
    season: Season | None = None
    calendar: Calendar | None = None
    events: Literal["all", "first"] = "all"
    """All events, or each person's first event of any type."""
    episode_gap: Annotated[int, Field(ge=1, le=36_600)] | None = None
    """Events of one type that are fewer than this many days apart make one episode."""
    model: ModelName | None = None
    """The model of the headline. By default `type_exposure_age`, or `common` without types."""
    method: WrittenMethod = Method()
    inference: Inference = Inference()
    seed: int = 1
    """The seed of every random step."""
    variants: tuple[Variant, ...] = ()
    """Other models to fit beside the primary one, each as an analysis of this name."""
    analyses: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """Further analyses, by name. Each holds the keys that it changes; null removes a key."""
    sensitivity: Sensitivity = Sensitivity()
    diagnostics: Diagnostics = Diagnostics()
    comparators: dict[Name, Name] = Field(default_factory=dict)
    """By exposure, the exposure that is its active comparator."""
    denominators: Denominators = Denominators()
    multiplicity: Literal["holm", "bonferroni", "fdr"] = "holm"
    """How p-values are adjusted for their number."""
    author: Author = Author()
    report: Report = Report()
    blind: bool = False
    """Whether to withhold the estimates until the diagnostics pass."""
    small_cells: WrittenSmallCells | None = None
    simulation: Simulation | None = None
    """The truth from which `sccs simulate` makes data. No analysis reads it."""
    validation: Validation | None = None
    """What the simulated analyses must achieve, for the workflow's `validation` target."""

    @model_validator(mode="before")
    @classmethod
    def _prior_takes_profile_intervals(cls, settings: Any) -> Any:
        if not isinstance(settings, dict) or settings.get("other_drugs") is None:
            return settings
        inference = settings.get("inference") or {}
        if not isinstance(inference, dict) or inference.get("interval"):
            return settings
        return {**settings, "inference": {**inference, "interval": "profile"}}

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if not self.exposures and not self.quantities:
            raise ValueError("exposures is missing. Add at least one")
        for name in self.exposures.keys() & self.quantities.keys():
            raise ValueError(f"{name!r} names an exposure and a quantity. Rename one")
        require_distinct((*self.variants, *self.analyses))
        self._check_dates()
        self._check_interactions()
        self._check_population()
        if not self.typed and self.model not in (None, "common"):
            raise ValueError(
                f"model {self.model} needs event types. Name them in data.columns.event_type"
            )
        for name, exposure in self.exposures.items():
            for label in exposure.windows_by_type:
                if label not in self.data.type_labels:
                    raise ValueError(
                        f"exposures.{name}.windows_by_type names {label!r}. "
                        "Use a label from data.event_types, event_codes or event_columns"
                    )
        # A study of pairs has no single model, so each pair's study is checked for these later.
        checks = [] if self.pairs else [unmet_conditions]
        checks += [unmet_database_conditions, unmet_report_conditions, unmet_pair_conditions]
        if unmet := list(dict.fromkeys(message for check in checks for message in check(self))):
            raise ValueError(".\n  - ".join(unmet))
        return self

    def _check_dates(self) -> None:
        """The study's own dates are held to the same last year as its data."""
        last_year = last_real_year(self.data.latest_year)
        for day in nested_values(self):
            if isinstance(day, date) and day.year > last_year:
                raise ValueError(
                    f"{day} is after {last_year}, and so counts as a placeholder. Write a real "
                    "date. If the data's dates were shifted that far, set data.latest_year"
                )

    def _check_interactions(self) -> None:
        for pair in self.interactions:
            for name in pair:
                if name not in self.exposures:
                    raise ValueError(
                        f"interactions names {name!r}, which is not an exposure. For a fixed "
                        f"covariate, write by: [{name}] under the exposure"
                    )
        pairs = {frozenset(pair) for pair in self.interactions if pair[0] != pair[1]}
        if len(pairs) != len(self.interactions):
            raise ValueError("list each interaction once, between two different exposures")

    def _check_population(self) -> None:
        population, data = self.population, self.data
        interval = population.risk_interval
        named = [*population.exposed_to, population.from_first, population.while_in_use]
        named += [interval.exposure] if interval else []
        for name in filter(None, named):
            if name not in self.exposures:
                raise ValueError(f"population names {name!r}. Use the name of an exposure")
        if interval:
            interval.check_against(self.exposures[interval.exposure])
        if not data.columns.start and not population.has_first_day:
            raise ValueError("observation needs a start. Name its column in data.columns.start")
        if not data.columns.start and population.naive_period:
            raise ValueError("population.naive_period is counted from data.columns.start. Name it")
        if (not data.columns.end or data.blank_end == "open") and not population.has_last_day:
            raise ValueError(
                "observation needs an end. Name a full column in data.columns.end, "
                "or set population.study_end"
            )
        if population.exclude_deaths_within is not None and not (
            data.columns.death or data.columns.ended_early
        ):
            raise ValueError("population.exclude_deaths_within needs data.columns.death. Name it")
        if population.exclude_last_days_of_life is not None and not (
            data.columns.death or data.columns.ended_early
        ):
            raise ValueError(
                "population.exclude_last_days_of_life has to know who died, and when. Name "
                "data.columns.death or ended_early, or remove it"
            )
        if population.event_deaths_within is not None and not (
            data.columns.death or data.columns.censor
        ):
            raise ValueError(
                "population.event_deaths_within has to know the days of death and censoring. Name "
                "data.columns.death or censor, or remove it"
            )
        if population.periods == "pooled" and data.rows_disagree == "per_event":
            raise ValueError("pooled periods need one history a case. Use rows_disagree: merge")

    @property
    def typed(self) -> bool:
        """Whether the types get models of their own. A single outcome is no set of types."""
        outcomes = self.data.outcomes or self.data.event_codes or self.data.event_columns
        if outcomes or self.data.only_type:
            return len(self.data.type_labels) > 1
        return self.data.columns.event_type is not None

    @property
    def sources(self) -> list[Source]:
        """Every file that the analysis reads."""
        if not (database := self.data.database):
            return Source.within(self)
        tables = {cdm.PERSON, cdm.OBSERVATION_PERIOD, cdm.CONCEPT}
        tables |= {table for table, _ in (*self.outcome_ids, *self.era_ids)}
        tables |= {cdm.DRUG_ERA} if self.other_drugs else set()
        files = {file for table in tables for file in database.files(table)}
        return [Source(file=file) for file in sorted(files)]

    @property
    def outcome_ids(self) -> list[tuple[str, int]]:
        """The table and the id of each kind of a database's record that is an event."""
        return [entry for label in self.data.outcomes for entry in self.ids_of_outcome(label)]

    def ids_of_outcome(self, label: str) -> list[tuple[str, int]]:
        outcome, database = self.data.outcomes[label], self.data.database
        table = database.condition_table if database and outcome.concepts else cdm.COHORT
        return [(table, id_) for id_ in outcome.concepts or outcome.cohorts]

    @property
    def era_ids(self) -> list[tuple[str, int]]:
        """The table and the id of each kind of record of the exposures and the nesting cohort."""
        nesting = self.population.nesting_cohort
        ids = [
            (exposure.era_table, id_)
            for exposure in self.exposures.values()
            for id_ in exposure.ids
        ]
        return ids + ([(cdm.COHORT, nesting)] if nesting else [])

    @property
    def headline_model(self) -> ModelName:
        return self.model or ("type_exposure_age" if self.typed and not self.pairs else "common")

    @property
    def models(self) -> tuple[ModelName, ...]:
        """The models that are fitted."""
        if not self.typed or self.pairs:
            return ("common",)
        if not self.types_fitted_alone:
            return (*NESTED_MODELS, "separate")
        by_type: ModelName = "separate" if self.model == "separate" else "type_exposure_age"
        return ("common", by_type) if self.curved_exposure else ("common", "type_exposure", by_type)

    @property
    def time_scales(self) -> dict[str, Groups]:
        """The sections of age, season and calendar time for which the model adjusts."""
        sections = {"age": self.age, "season": self.season, "calendar": self.calendar}
        return {
            name: scale
            for name, scale in sections.items()
            if scale and (scale.curve or scale.count > 1)
        }

    @property
    def time_groups(self) -> dict[str, Groups]:
        return {name: scale for name, scale in self.time_scales.items() if not scale.curve}

    @property
    def time_curves(self) -> dict[str, Curve]:
        return {name: scale.curve for name, scale in self.time_scales.items() if scale.curve}

    @property
    def curved_exposure(self) -> str | None:
        return next((name for name, exposure in self.exposures.items() if exposure.curve), None)

    @property
    def fitted_as_curve(self) -> bool:
        """Whether it takes the solver for smooth curves, or the semiparametric one."""
        free_age = any(not curve.is_regression for curve in self.time_curves.values())
        return free_age or self.curved_exposure is not None

    @property
    def types_fitted_alone(self) -> bool:
        """Whether effects by type come from each type alone, which makes two models one fit."""
        fractional = any(curve.kind == "fractional" for curve in self.time_curves.values())
        return fractional or bool(self.other_drugs) or not self.has_standard_likelihood

    @property
    def observed_from(self) -> str | None:
        """The exposure with whose first episode observation starts."""
        by_method = self.method.contract.starts_at_exposure
        return next(iter(self.exposures)) if by_method else self.population.from_first

    @property
    def has_standard_likelihood(self) -> bool:
        return not self.fitted_as_curve and self.method.contract.has_likelihood

    @property
    def covariates(self) -> tuple[str, ...]:
        sections: list[Exposure | Groups | Method] = [
            *self.exposures.values(),
            *self.time_scales.values(),
            self.method,
        ]
        return tuple(dict.fromkeys(name for section in sections for name in section.by))
