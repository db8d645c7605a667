"""The `curve` of a time scale or an exposure, which takes the place of its steps."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sccs_core.study.base import Messages, Section, shorthand
from sccs_core.text import listed

CurveKind = Literal["smooth", "semiparametric", "spline", "monthly", "polynomial", "fractional"]

# For each kind, its settings, with their default and their least and greatest value.
_SIZES: dict[CurveKind, dict[str, tuple[int, int, int]]] = {
    "smooth": {"knots": (12, 5, 1000)},
    "semiparametric": {},
    "spline": {"knots": (5, 3, 100)},
    "monthly": {"knots": (5, 3, 100)},
    "polynomial": {"degree": (2, 1, 10)},
    "fractional": {"degree": (2, 1, 2)},
}


class Curve(Section):
    """A curve. Its kind alone may stand in place of this section."""

    kind: CurveKind
    """The form of the curve."""
    knots: int | None = None
    """With both ends: by default 12 for `smooth`, and 5 for `spline` and `monthly`."""
    smoothing: Annotated[float, Field(ge=0, le=1e30)] | None = None
    """The weight of a `smooth` curve's penalty. By default cross-validation chooses it."""
    degree: int | None = None
    """The degree of a `polynomial`, or the number of `fractional` powers. By default 2."""

    def unmet_conditions(self) -> Messages:
        sizes = _SIZES[self.kind]
        for key in ("knots", "degree", "smoothing"):
            value = getattr(self, key)
            if value is None or (key == "smoothing" and self.kind == "smooth"):
                continue
            if key not in sizes:
                yield f"a {self.kind} curve has no {key}. Remove it"
            _, minimum, maximum = sizes[key]
            if not minimum <= value <= maximum:
                yield f"{key} is {value}. Give a number from {minimum} to {maximum}"

    @property
    def size(self) -> int:
        """The number of knots, or the degree."""
        default = next((default for default, *_ in _SIZES[self.kind].values()), 0)
        return self.knots or self.degree or default

    @property
    def is_regression(self) -> bool:
        """Whether it is a set of ordinary terms, which any solver takes."""
        return self.kind not in ("smooth", "semiparametric")


def _of_kinds(*kinds: CurveKind) -> AfterValidator:
    def check(curve: Curve) -> Curve:
        if curve.kind not in kinds:
            raise ValueError(f"it cannot be {curve.kind} here. Use {listed(list(kinds), 'or')}")
        return curve

    return AfterValidator(check)


AnyCurve = Annotated[Curve, shorthand("kind", str, Curve | CurveKind)]
SeasonCurve = Annotated[AnyCurve, _of_kinds("spline", "monthly")]
CalendarCurve = Annotated[AnyCurve, _of_kinds("spline", "monthly", "polynomial")]
ExposureCurve = Annotated[AnyCurve, _of_kinds("smooth")]
