"""Finds the keys of `report.labels` that name nothing, before anything is fitted."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import pandas as pd

from sccs_core.analysis.description.columns import read_described
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.errors import SccsError
from sccs_core.prepare.cases import load_case_series
from sccs_core.report.labels import BUILT_IN, Name, names_in
from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.description import described
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.validation import suggestion
from sccs_core.wording.names import keys_of


def check_labels(plan: Plan, reads_data: bool = True) -> None:
    """The data are read only for a key that the study file lacks, and that they could hold."""
    study = plan[PRIMARY]
    built_in: list[Name] = [(kind, name, "") for kind, names in BUILT_IN.items() for name in names]
    known = _keys([*names_in(plan), *built_in, *_doses(plan)])
    if study.data.database:
        known += _keys(("value", sex, SEX) for sex in SEXES.values())
    unknown = [key for key in study.report.labels if key not in known]
    if unknown and (owners := _owners_of_values(plan)):
        if study.data.database or study.pairs:
            # Only a whole extraction could tell, so a key that names its owner is taken on trust.
            unknown = [key for key in unknown if not key.startswith(owners)]
        elif not reads_data or (in_data := _names_in_data(plan)) is None:
            return
        else:
            known += _keys(in_data)
    if problems := [
        f"report.labels: the study has nothing called {key!r}. {suggestion(key, known)} Correct "
        "the name, or remove its label."
        for key in unknown
        if key not in known
    ]:
        raise SccsError("\n".join(problems))


def _keys(names: Iterable[Name]) -> list[str]:
    return [key for name in names for key in keys_of(*name)]


def _doses(plan: Plan) -> Iterator[Name]:
    """Any exposure can have its doses apart, if only in a sensitivity analysis."""
    written = (re.search(r"dose[ .]([1-9]\d*)$", key) for key in plan[PRIMARY].report.labels)
    numbers = {"1", *(match[1] for match in written if match)}
    for name in {name for study in plan.values() for name in study.exposures}:
        yield from (("dose", number, name) for number in numbers)


def _has_unlisted_types(study: Study) -> bool:
    return study.typed and (not study.data.type_labels or study.data.same_day_types == "own_type")


def _owners_of_values(plan: Plan) -> tuple[str, ...]:
    """How the keys start of the values that only the data list."""
    owners = set(described(plan))
    for study in plan.values():
        owners |= {*study.covariate_columns}
        owners |= {name for name, exposure in study.exposures.items() if exposure.level}
        owners |= {"event_type"} if _has_unlisted_types(study) else set()
    owners -= {*plan[PRIMARY].covariates, *([SEX] if plan[PRIMARY].data.database else [])}
    return tuple(f"{owner}." for owner in owners)


def _names_in_data(plan: Plan) -> list[Name] | None:
    """None if the data have a fault, which it is for the step that reads them to report."""
    # This may run in a job whose log is released, so no message about the data may leave it.
    with warnings_sent_to(lambda _: None), suppress(Exception):
        columns = read_described(plan[PRIMARY], described(plan))
        names: list[Name] = [
            ("value", str(value), name)
            for name, values in columns.items()
            if isinstance(values.dtype, pd.CategoricalDtype)
            for value in values.cat.categories
        ]
        for analysis, study in plan.items():
            has_levels = any(exposure.level for exposure in study.exposures.values())
            if has_levels or study.model_covariates or _has_unlisted_types(study):
                try:
                    names += _names_in_cases(study)
                except SccsError:
                    # The run goes on without a further analysis that fails.
                    if analysis == PRIMARY:
                        raise
        return names
    return None


def _names_in_cases(study: Study) -> Iterator[Name]:
    series, _ = load_case_series(study)
    yield from (("event_type", name, "") for name in series.types)
    for name, covariate in series.covariates.items():
        yield from (("value", value, name) for value in covariate.labels)
    for name, levels in series.exposure_levels.items():
        yield from (("level", value, name) for value in levels.labels)
