"""A formula's variables as factors and levels of the cases."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sccs_core.compat.cases import RCases
from sccs_core.compat.columns import refuse, values_of
from sccs_core.compat.formula import Variable
from sccs_core.compat.model_matrix import Levels
from sccs_core.design.cells import Cells
from sccs_core.design.time_factors import FixedCovariate
from sccs_core.design.timeline import Factor
from sccs_core.errors import SccsError
from sccs_core.sources.formats.table import as_text
from sccs_core.sources.series import CaseSeries, Covariate


def columns_used(terms: list[tuple[Variable, ...]]) -> list[str]:
    return list(dict.fromkeys(variable.column for term in terms for variable in term))


@dataclass(frozen=True)
class FormulaDesign:
    cases: RCases
    terms: list[tuple[Variable, ...]]
    series: CaseSeries
    """With the formula's covariates."""
    factors: dict[str, Factor]
    covariate_levels: dict[str, Levels]

    @classmethod
    def of(cls, cases: RCases, terms: list[tuple[Variable, ...]], data: pd.DataFrame) -> Self:
        used = columns_used(terms)
        factors = {
            name: one for name, one in cases.factors.items() if name in used or name == "age"
        }
        covariates, levels = {}, {}
        for name in used:
            if name == "season" and name not in factors and name not in data:
                raise SccsError("The formula has season. Give seasongrp and dob.")
            if name not in factors:
                covariates[name], levels[name] = _covariate(cases, name, data)
                factors[name] = FixedCovariate(name)
        return cls(cases, terms, replace(cases.series, covariates=covariates), factors, levels)

    @property
    def exposures(self) -> list[str]:
        return [name for name in self.cases.exposure_levels if name in columns_used(self.terms)]

    def levels(self, cells: Cells) -> dict[str, Levels]:
        levels = dict(self.covariate_levels)
        for name in self.factors.keys() - levels.keys():
            if name in self.cases.exposure_levels:
                codes = range(self.cases.exposure_levels[name])
                levels[name] = Levels({code: str(code) for code in codes})
            else:
                observed = np.unique(cells.levels[name]).tolist()
                levels[name] = Levels({code: str(code + 1) for code in observed})
        if "age" in columns_used(self.terms) and len(levels["age"].names) == 1:
            raise SccsError("The formula has age, but all time is in one age group. Check agegrp.")
        return levels


def _covariate(cases: RCases, name: str, data: pd.DataFrame) -> tuple[Covariate, Levels]:
    column = values_of(name, data, "formula")
    refuse(column.isna().to_numpy(), f"{name} is missing", "Fill it in, or leave those rows out")
    codes, values = pd.factorize(cases.fixed(column, name), sort=True)
    names = [str(one).upper() if isinstance(one, bool) else as_text(one) for one in values.tolist()]
    numbers = np.asarray(values, dtype=float) if column.dtype.kind in "iuf" else None
    return Covariate(codes.astype(np.int64), tuple(names)), Levels(dict(enumerate(names)), numbers)
