"""The choice of a fractional polynomial's powers, by likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sccs_core.design.cells import Cells
from sccs_core.design.curve_terms import CurveDesign, CurveTerm
from sccs_core.design.terms import Term
from sccs_core.design.time_bases import FineCells, fractional_polynomial
from sccs_core.errors import SccsError
from sccs_core.models.conditional import ConditionalFit

POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


@dataclass(frozen=True)
class FractionalFit:
    """Its standard errors take the powers as known."""

    powers: tuple[float, ...]
    design: CurveDesign
    fit: ConditionalFit


def best_fractional_age(
    cells: Cells,
    terms: Sequence[Term],
    fine: FineCells,
    degree: int = 2,
    by: tuple[str, ...] = (),
    other_curves: Sequence[CurveTerm] = (),
) -> FractionalFit:
    """The cells have the factor of `fine` as `age`. The groups of `by` share their powers."""
    if degree not in (1, 2):
        raise SccsError(f"A fractional polynomial cannot have {degree!r} powers. Give 1 or 2.")

    def fitted(powers: tuple[float, ...]) -> FractionalFit:
        age = CurveTerm("age", fine, fractional_polynomial(fine, powers), by)
        design = CurveDesign(terms, [age, *other_curves], cells)
        return FractionalFit(
            powers, design, ConditionalFit(cells.days, cells.events, design.matrix)
        )

    return max(
        map(fitted, combinations_with_replacement(POWERS, degree)),
        key=lambda one: one.fit.log_likelihood if one.fit.converged else -np.inf,
    )
