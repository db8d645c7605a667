"""The study file as one strict model, and its JSON schema for editors and the reference page."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from sccs_core.study import cdm
from sccs_core.study.base import DayCount, Messages, Name, Section
from sccs_core.study.coarse_time import with_defaults_in_unit
from sccs_core.study.concept_sets import database_files
from sccs_core.study.conditions import unmet_study_conditions
from sccs_core.study.merged_windows import WrittenMerges, with_merged_windows
from sccs_core.study.sections.covariates import Bands
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.diagnostics import Diagnostics
from sccs_core.study.sections.exposure import Exposure, OtherDrugs, Quantity, with_drugs_apart
from sccs_core.study.sections.headline import Headline
from sccs_core.study.sections.method import Method, WrittenMethod
from sccs_core.study.sections.misclassification import Misclassification
from sccs_core.study.sections.monitoring import Monitoring
from sccs_core.study.sections.pairs import Calibration, PairChoices, PairEntries
from sccs_core.study.sections.population import Population
from sccs_core.study.sections.report import Author, Denominators, Report, WrittenSmallCells
from sccs_core.study.sections.scan import Scan
from sccs_core.study.sections.sensitivity import Sensitivity
from sccs_core.study.sections.simulation import Simulation, Validation
from sccs_core.study.sections.time import Age, Calendar, Curve, Groups, Season
from sccs_core.study.sources import Background, Source
from sccs_core.study.units import TimeUnit
from sccs_core.study.variants import Variant

ModelName = Literal["common", "type_exposure", "type_exposure_age", "separate"]
NESTED_MODELS: tuple[ModelName, ...] = ("common", "type_exposure", "type_exposure_age")


class Inference(Section):
    """How estimates and their intervals are made."""

    interval: Literal["wald", "profile", "exact", "mid_p"] | None = None
    """The kind of interval and p-value. By default `wald`, or `profile` with Firth's penalty.
    `exact` and `mid_p` are for few events, with one exposure and no fitted effect of time."""
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """The confidence level."""
    band: Literal["pointwise", "simultaneous"] = "pointwise"
    """Whether a curve's band holds on each day alone, or on all days at once."""
    firth: bool = False
    """Whether to use Firth's penalty, which keeps every estimate finite."""

    @property
    def profile(self) -> bool:
        return self.interval == "profile" if self.interval else self.firth

    @property
    def is_exact(self) -> bool:
        """Whether the limits come from the exact distribution, as mid-p limits do too."""
        return self.interval in ("exact", "mid_p")


class Study(Section):
    """A self-controlled case series study."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the study file's format."""
    title: Name = "Self-controlled case series study"
    """The title of the report."""
    data: Data
    # The exposures have the merged windows, so a stored plan or a lock does not repeat this key.
    merge_windows: WrittenMerges = Field(default_factory=dict, exclude=True)
    """By the name of a new window, the windows that it replaces in each exposure that has them
    all. They must touch, and be of one kind."""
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
    covariates: dict[Name, Bands] = Field(default_factory=dict)
    """Fixed covariates that are bands of age or of a number, by name."""
    population: Population = Population()
    age: Age | None = None
    season: Season | None = None
    calendar: Calendar | None = None
    events: Literal["all", "first"] = "all"
    """All events, or each person's first event of any type."""
    episode_gap: DayCount | None = None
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
    secondary: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """Analyses that answer further questions, written like `analyses`. They are main results, with
    absolute risk, and get no verdict."""
    headline: Headline = ()
    """The main findings, which page one of the report gives. They are part of the locked plan."""
    monitoring: Monitoring | None = None
    sensitivity: Sensitivity = Sensitivity()
    diagnostics: Diagnostics = Diagnostics()
    scan: Scan | None = None
    comparators: dict[Name, Name] = Field(default_factory=dict)
    """By exposure, the exposure that is its active comparator."""
    denominators: Denominators = Denominators()
    misclassification: Misclassification | None = None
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

    @field_validator("exposures")
    @classmethod
    def _merge(cls, exposures: dict[str, Exposure], info: ValidationInfo) -> dict[str, Exposure]:
        merges = info.data.get("merge_windows")
        return with_merged_windows(exposures, merges) if merges else exposures

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_the_time_unit(cls, settings: Any) -> Any:
        return with_defaults_in_unit(settings)

    def unmet_conditions(self) -> Messages:
        return unmet_study_conditions(self)

    @property
    def unit(self) -> TimeUnit:
        """What each step of time lasts, and how to say so."""
        return self.data.time_unit

    def with_exposures(self, **changes: object) -> Self:
        """A copy with these keys changed in every exposure."""
        exposures = {name: exposure.replace(**changes) for name, exposure in self.exposures.items()}
        return self.replace(exposures=exposures)

    @property
    def exposures_of_interest(self) -> dict[str, Exposure]:
        """The exposures whose effects are findings: all but the adjusters."""
        return {name: exposure for name, exposure in self.exposures.items() if not exposure.adjusts}

    @property
    def adjusters(self) -> dict[str, Exposure]:
        """The exposures that are in the model only to be adjusted for."""
        return {name: exposure for name, exposure in self.exposures.items() if exposure.adjusts}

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
        if not self.data.database:
            return Source.within(self)
        of_database = [Source(file=file) for file in database_files(self)]
        return of_database + Source.within(self.backgrounds)

    @property
    def sources_beside_database(self) -> list[Source]:
        """The files that a study can read even where its cases come from a database."""
        return Source.within([self.denominators, self.backgrounds])

    @property
    def backgrounds(self) -> dict[str, Background]:
        """The tables of known rates, by time scale."""
        sections = {"age": self.age, "season": self.season, "calendar": self.calendar}
        return {
            name: scale.background for name, scale in sections.items() if scale and scale.background
        }

    @property
    def span_ids(self) -> list[tuple[str, int]]:
        """The table and the id of each kind of a database's record that chooses the time."""
        ids = [record for spans in self.population.unobserved.values() for record in spans.records]
        nesting = [self.population.nesting_cohort, *(entry.nesting_cohort for entry in self.pairs)]
        return ids + [(cdm.COHORT, cohort) for cohort in nesting if cohort]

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
    def model_covariates(self) -> tuple[str, ...]:
        """The fixed covariates by which an effect of the model differs."""
        by = [exposure.by for exposure in self.exposures.values()]
        by += [scale.by for scale in self.time_scales.values()]
        return tuple(dict.fromkeys(chain(*by, self.method.by)))

    def picks_by(self, covariate: str) -> bool:
        """Whether an effect or the subgroup needs it. Otherwise it only describes the cases."""
        return covariate in (*self.model_covariates, *self.population.subgroup)

    @property
    def case_covariates(self) -> tuple[str, ...]:
        """The fixed covariates that the prepared cases carry. A name is a band's or a column's."""
        return tuple(dict.fromkeys([*self.model_covariates, *self.covariates]))

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """The columns of the main table whose values are those of a fixed covariate."""
        names = dict.fromkeys([*self.case_covariates, *self.population.subgroup])
        return tuple(name for name in names if name not in self.covariates)

    @property
    def banded_columns(self) -> tuple[str, ...]:
        columns = (bands.column for bands in self.covariates.values())
        return tuple(dict.fromkeys(filter(None, columns)))


def json_schema() -> str:
    return json.dumps(Study.model_json_schema(schema_generator=_Described), indent=2) + "\n"


class _Described(GenerateJsonSchema):
    """With each key's docstring. Pydantic can read them too, but then does so in every job."""

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        result = super().model_schema(schema)
        for name, text in _docstrings(schema["cls"]):
            key = schema["cls"].model_fields[name].alias or name
            if key in result.get("properties", {}):
                result["properties"][key]["description"] = text
        return result


def _docstrings(model: type) -> Iterator[tuple[str, str]]:
    for section in reversed([base for base in model.__mro__ if issubclass(base, Section)]):
        (definition,) = ast.parse(inspect.getsource(section)).body
        assert isinstance(definition, ast.ClassDef)
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                    yield key, inspect.cleandoc(text)
