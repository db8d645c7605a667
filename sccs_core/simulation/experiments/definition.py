"""What an experiment's module states. The package's docstring explains how the parts are used."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import numpy as np

Figures = Mapping[str, float]


@dataclass(frozen=True)
class Measure:
    name: str
    minimum: float = -math.inf
    maximum: float = math.inf
    kind: ClassVar[str]


class Rate(Measure):
    """A share of the replicates. Its limits are shares too, and it is shown as a percentage."""

    kind = "rate"


@dataclass(frozen=True)
class Coverage(Rate):
    """The coverage of a 95% interval, which should be neither too short nor too long."""

    minimum: float = 0.92
    maximum: float = 0.98


class Mean(Measure):
    """The mean of any other number, such as a bias."""

    kind = "mean"


@dataclass(frozen=True)
class Setting:
    name: str
    replicate: Callable[["np.random.Generator"], Figures]
    measures: Sequence[Measure]


@dataclass(frozen=True)
class ExactSetting:
    name: str
    compute: Callable[[], Figures]
    measures: Sequence[Measure]


@dataclass(frozen=True)
class Experiment:
    title: str
    description: str
    settings: Sequence[Setting | ExactSetting]

    def __post_init__(self) -> None:
        names = [setting.name for setting in self.settings]
        if len(set(names)) < len(names):
            raise ValueError(f"Two settings of {self.title!r} have the same name.")
