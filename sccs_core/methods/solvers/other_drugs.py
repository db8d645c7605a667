"""A model that adjusts for all other drugs, and the table of their effects."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.drug_mix import DrugMix
from sccs_core.design.factors import OTHER_DRUGS
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.conditional.prior_variance import MIN_CASES, cross_validated_variance

_CURE = "Give a number under other_drugs.variance."


def fit_with_other_drugs(
    data: AnalysisData, cells: Cells, design: Floats
) -> tuple[LaplaceFit | None, tuple[str, str] | None]:
    """The fit, or the status and the reason of its failure."""
    settings, mix = data.study.other_drugs, data.factors[OTHER_DRUGS]
    assert settings is not None
    assert isinstance(mix, DrugMix)
    arrays = cells.days, cells.events, design, mix.terms[cells.levels[OTHER_DRUGS]]
    if isinstance(settings.variance, float):
        return LaplaceFit(*arrays, settings.variance), None
    if len(np.unique(cells.person)) < MIN_CASES:
        return None, ("too_few_cases", f"Cross-validation needs {MIN_CASES} people. {_CURE}")
    try:
        variance = cross_validated_variance(*arrays, cells.person, data.study.seed % 2**64)
    except NotConvergedError:
        return None, ("not_converged", f"A fit of the cross-validation did not converge. {_CURE}")
    return LaplaceFit(*arrays, variance), None


def drug_terms(data: AnalysisData) -> list[tuple[int, str, str]]:
    """The concept, its name and the window of each penalised term."""
    drugs, settings = data.series.other_drugs, data.study.other_drugs
    assert drugs is not None
    assert settings is not None
    named = zip(drugs.concepts.tolist(), drugs.names, strict=True)
    return [(*drug, window) for drug, window in product(named, settings.windows)]


def drug_rows(data: AnalysisData, fit: LaplaceFit) -> Iterator[dict[str, object]]:
    for (concept, name, window), value in zip(drug_terms(data), fit.coefficients, strict=True):
        labels = {"concept": str(concept), "drug": name, "window": window}
        # Adding zero takes the sign off a zero.
        yield labels | {"log_ri": value + 0.0, "ri": np.exp(value), "variance": fit.variance}
