"""What the sections of a study file ask of each other."""

from collections.abc import Iterable
from datetime import date
from itertools import chain
from typing import TYPE_CHECKING

from sccs_core.parsing.dates import last_real_year
from sccs_core.study.base import Messages, nested_values, require_distinct
from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.coarse_time import unmet_unit_conditions
from sccs_core.study.description import unmet_description_conditions
from sccs_core.study.drug_records import unmet_supply_conditions
from sccs_core.study.known_rates import unmet_background_conditions, unmet_exact_conditions
from sccs_core.study.sections.covariates import unmet_band_conditions
from sccs_core.study.sections.misclassification import unmet_misclassification_conditions
from sccs_core.study.sections.monitoring import unmet_monitoring_conditions
from sccs_core.study.sections.pairs import unmet_pair_conditions
from sccs_core.study.sections.population import Range
from sccs_core.study.sections.scan import unmet_scan_conditions
from sccs_core.study.sources import LinkedTable
from sccs_core.study.spark_tables import unmet_spark_conditions
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def unmet_study_conditions(study: "Study") -> Messages:
    """A basic mistake is reported alone, since the others rest on it. The rest come together."""
    yield from _basics(study)
    yield from _population(study)
    # A study of pairs has no single model, so each pair's study is checked for these later.
    checks = [] if study.pairs else [_curves, _method, unmet_exact_conditions]
    checks += [_database if study.data.database else _files, _other_drugs]
    checks += [unmet_misclassification_conditions]
    checks += [_identifier, _named_exposures, unmet_pair_conditions, unmet_band_conditions]
    checks += [unmet_scan_conditions, unmet_description_conditions]
    checks += [unmet_unit_conditions, unmet_background_conditions]
    checks += [unmet_monitoring_conditions]
    checks += [unmet_spark_conditions]
    if unmet := dict.fromkeys(message for check in checks for message in check(study)):
        yield ".\n  - ".join(unmet)


def _basics(study: "Study") -> Messages:
    exposures, data = study.exposures, study.data
    if not exposures and not study.quantities:
        yield "exposures is missing. Add at least one"
    if not study.exposures_of_interest and not study.quantities:
        yield "every exposure is an adjuster, so the study asks nothing. Remove role from one"
    for name in exposures.keys() & study.quantities.keys():
        yield f"{name!r} names an exposure and a quantity. Rename one"
    require_distinct((*study.secondary, *study.variants, *study.analyses))
    # The study's own dates are held to the same last year as its data.
    last_year = last_real_year(data.latest_year)
    for day in nested_values(study):
        if isinstance(day, date) and day.year > last_year:
            yield (
                f"{day} is after {last_year}, and so counts as a placeholder. Write a real date. "
                "If the data's dates were shifted that far, set data.latest_year"
            )
    for name in chain(*study.interactions):
        if name not in exposures:
            yield (
                f"interactions names {name!r}, which is not an exposure. For a fixed covariate, "
                f"write by: [{name}] under the exposure"
            )
    for first, second in study.interactions:
        if {first, second} <= study.adjusters.keys():
            yield (
                f"an interaction is a finding, and {first} and {second} are both adjusters. Remove "
                "it from interactions, or remove role from one of them"
            )
    pairs = {frozenset(pair) for pair in study.interactions if pair[0] != pair[1]}
    if len(pairs) != len(study.interactions):
        yield "list each interaction once, between two different exposures"
    if not study.typed and study.model not in (None, "common"):
        yield f"model {study.model} needs event types. Name them in data.columns.event_type"
    for name, exposure in exposures.items():
        for label in exposure.windows_by_type:
            if label not in data.type_labels:
                yield (
                    f"exposures.{name}.windows_by_type names {label!r}. "
                    "Use a label from data.event_types, event_codes or event_columns"
                )


def _population(study: "Study") -> Messages:
    rules, columns = study.population, study.data.columns
    interval = rules.risk_interval
    named = (
        *rules.exposed_to,
        rules.from_first,
        rules.while_in_use,
        interval and interval.exposure,
    )
    for name in filter(None, named):
        if name not in study.exposures:
            yield f"population names {name!r}. Use the name of an exposure"
    if interval:
        yield from interval.conflicts_with(study.exposures[interval.exposure])
    if (
        not columns.start
        and rules.study_start is None
        and not (rules.min_age or rules.study_periods)
    ):
        yield "observation needs a start. Name its column in data.columns.start"
    if not columns.start and rules.naive_period:
        yield "population.naive_period is counted from data.columns.start. Name it"
    is_open = not columns.end or study.data.blank_end == "open"
    if is_open and rules.study_end is None and not (rules.max_age or rules.study_periods):
        yield (
            "observation needs an end. Name a full column in data.columns.end, "
            "or set population.study_end"
        )
    knows_deaths = columns.death or columns.ended_early
    if rules.exclude_deaths_within is not None and not knows_deaths:
        yield "population.exclude_deaths_within needs data.columns.death. Name it"
    if rules.exclude_last_days_of_life is not None and not knows_deaths:
        yield (
            "population.exclude_last_days_of_life has to know who died, and when. Name "
            "data.columns.death or ended_early, or remove it"
        )
    if rules.event_deaths_within is not None and not (columns.death or columns.censor):
        cure = "Name data.columns.death or censor"
        cure = "Set data.database.deaths: true" if study.data.database else cure
        yield (
            "population.event_deaths_within has to know the days of death and censoring. "
            f"{cure}, or remove it"
        )
    if rules.periods == "pooled" and study.data.rows_disagree == "per_event":
        yield "pooled periods need one history a case. Use rows_disagree: merge"


def _method(study: "Study") -> Messages:
    method, name = study.method.contract, study.method.kind
    yield from method.unmet_conditions(study)
    if study.fitted_as_curve and not method.has_standard_fit:
        yield (
            f"method {name} takes no smooth or semiparametric curve. Use steps, or curve: spline "
            "for age"
        )
    if method.gives == "estimates" and (
        study.comparators or study.interactions or study.time_curves
    ):
        yield (
            f"method {name} gives no covariance between its estimates, which comparators, "
            "interactions and curves need. Remove them"
        )
    if method.prepare:
        if study.population.periods == "pooled" or study.population.risk_interval:
            yield (
                f"method {name} needs each stratum to be one unbroken period. Remove "
                "population.periods and population.risk_interval"
            )
        if study.population.unobserved:
            yield (
                f"method {name} needs each stratum to be one unbroken period, and unobserved spans "
                "break it. Remove population.unobserved, and give the spans a window as an exposure"
            )
        if any(quantity.when_missing == "skip" for quantity in study.quantities.values()):
            yield f"method {name} allows no gaps in observation. Remove when_missing"
    if not study.has_standard_likelihood and (study.inference.firth or study.inference.profile):
        cause = "a smooth or semiparametric curve" if method.has_likelihood else f"method {name}"
        yield (
            f"Firth's penalty and profile intervals need the standard likelihood, which {cause} "
            "lacks. Remove inference.firth and inference.interval"
        )


def _curves(study: "Study") -> Messages:
    curved = [name for name, exposure in study.exposures.items() if exposure.curve]
    age = study.age.curve if study.age else None
    if len(curved) > 1:
        yield f"{listed(curved)} each have a curve, and a model has room for one. Keep one"
    for name in curved:
        exposure = study.exposures[name]
        if exposure.doses == "separate" or exposure.by:
            yield f"{name} has one curve for all doses and people. Remove its doses and by"
        if not exposure.risk_windows:
            yield f"the curve of {name} covers its risk windows, and it has none. Add one"
        if any(window.first.anchor == "end" for window in exposure.risk_windows):
            yield f"the curve of {name} runs from its start. Count each risk window from the start"
        if any(name in pair for pair in study.interactions):
            yield f"the curve of {name} cannot be in an interaction. Remove it from interactions"
        if study.model == "type_exposure":
            yield "type_exposure cannot give each type a curve. Use type_exposure_age or common"
        if age and age.kind == "semiparametric":
            yield f"the curve of {name} cannot go with semiparametric age. Use curve: smooth"
    method = study.method.contract
    is_standard_model = method.has_standard_fit and not method.relaxes and not curved
    if age and age.kind == "fractional" and not is_standard_model:
        yield "a fractional polynomial is chosen by the standard likelihood. Use curve: spline"
    if study.age and age and not age.is_regression:
        if study.age.by:
            yield f"a {age.kind} age effect cannot differ by {study.age.by[0]}. Use curve: spline"
        if "calendar" in study.time_curves:
            yield (
                f"{age.kind} age and a calendar curve share their trend. Give calendar cuts, or "
                "use curve: spline for age"
            )


def _other_drugs(study: "Study") -> Messages:
    has_standard_fit = study.method.contract.has_standard_fit and not study.fitted_as_curve
    if study.other_drugs and (study.inference.firth or not has_standard_fit):
        yield (
            "other_drugs needs the standard likelihood, without Firth's penalty, a smooth or "
            "semiparametric curve or a method that fits in its own way. Remove one of the two"
        )


def _files(study: "Study") -> Messages:
    if study.population.nesting_cohort:
        yield (
            "population.nesting_cohort is the number of a cohort in an OMOP database, and files "
            "have no table of cohorts. Give each entry a row of data.file, and name its first and "
            "last day in data.columns.start and end"
        )
    if study.population.sample and study.denominators.model_dump(exclude_defaults=True):
        yield (
            "population.sample keeps only some cases, so the risks from denominators would be too "
            "low. Remove one of the two"
        )
    spans = study.population.unobserved.items()
    keys = [f"population.unobserved.{name}" for name, rule in spans if rule.records]
    keys += ["other_drugs"] if study.other_drugs else []
    keys += [f"exposures.{name}" for name, exposure in study.exposures.items() if exposure.ids]
    for key in keys:
        yield f"{key} picks from an OMOP database. Name one in data.database, or remove it"


def _identifier(study: "Study") -> Messages:
    if study.data.columns.case:
        return
    cure = "Name the column that identifies people in data.columns.case"
    files = [source.file.name for source in study.sources if isinstance(source, LinkedTable)]
    files += [quantity.file.name for quantity in study.quantities.values() if quantity.case]
    if files:
        names = listed(dict.fromkeys(files))
        yield f"without an identifier, the rows of {names} cannot be linked to the cases. {cure}"
    if study.data.rows_disagree != "stop":
        yield f"data.rows_disagree is about rows of one person. {cure}, or remove it"


def _database(study: "Study") -> Messages:
    for name, exposure in study.exposures.items():
        if not exposure.ids:
            yield f"exposures.{name} names columns, and the data are a database. Give its concepts"
        else:
            yield from unmet_supply_conditions(study, name)
    if study.quantities:
        yield "quantities are not read beside a database. Remove them"
    for name, rule in study.population.unobserved.items():
        if not rule.records:
            yield (
                f"population.unobserved.{name} names columns, and the data are a database. Give "
                "its cohorts or visits"
            )
    for name in study.covariate_columns:
        if name != SEX:
            yield (
                f"{name!r} is not known of a database's people. Their one covariate is {SEX}. For "
                "bands of age, define it under covariates"
            )
    if not all(isinstance(day, date) for day in chain(*study.population.study_periods)):
        yield "a database's study_periods are dates. Write them like [[2016-01-01, 2019-12-31]]"
    sexes = study.population.subgroup.get(SEX, ())
    if isinstance(sexes, Range):
        yield f"population.subgroup.{SEX} is a range. List female, male or concepts' numbers"
        return
    for value in sexes:
        if value not in SEXES.values() and not value.isdecimal():
            yield f"population.subgroup.{SEX} has {value!r}. Use female, male or a concept's number"


# These keys decide whose days a window holds, and which, so a comparator must share them.
_WINDOW_KEYS = ("windows", "windows_by_type", "clip_at_end", "episodes", "doses", "by", "level")


def _named_exposures(study: "Study") -> Messages:
    """What the comparators, the denominators and the grid ask of the exposures that they name."""
    exposures = study.exposures
    named: dict[str, Iterable[str]] = {
        "comparators": [*study.comparators, *study.comparators.values()],
        "denominators.doses": study.denominators.doses,
        "sensitivity.grid": study.sensitivity.grid,
    }
    unknown = [
        f"{key} names {name!r}, which is not an exposure. Use {listed(list(exposures), 'or')}"
        for key, names in named.items()
        for name in names
        if name not in exposures
    ]
    if unknown:
        yield from unknown
        return
    for key, names in (named | {"comparators": study.comparators}).items():
        for name in (name for name in names if name in study.adjusters):
            yield f"{key} names {name}, an adjuster, which is no finding. Remove it, or its role"
    for name, other in study.comparators.items():
        exposure, comparator = exposures[name], exposures[other]
        if name == other:
            yield f"comparators compares {name} with itself. Name another exposure"
        ratio = f"the ratio of {name} to its comparator {other}"
        keys = [key for key in _WINDOW_KEYS if getattr(exposure, key) != getattr(comparator, key)]
        if keys:
            yield (
                f"{ratio} needs windows that match, and they differ in {listed(keys)}. Give both "
                "the same, under the same names"
            )
        if exposure.curve or comparator.curve:
            yield f"{ratio} takes no curve. Remove the curve"
    for name, doses in study.denominators.doses.items():
        if len(doses) == 1 and exposures[name].doses == "separate":
            yield f"each dose of {name} has its own effects. List each under denominators.doses"
    for name, lengths in study.sensitivity.grid.items():
        windows = exposures[name].window_names
        for window in lengths:
            if window not in windows:
                hint = suggestion(window, windows).removesuffix("?")
                yield f"sensitivity.grid.{name} names the window {window!r}. {hint}"
