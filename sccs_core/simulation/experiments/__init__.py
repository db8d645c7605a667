"""Rate experiments: how often an interval holds the truth, or a verdict is a false alarm.

They measure what a validation study file cannot express. `snakemake validation` runs them, and
`python -m sccs_core.simulation.experiments NAME` runs one alone and gives the same figures.

To add one, list it in `EXPERIMENTS` below with its module. There, define it under its name in
capitals, with underscores for hyphens:

    def _replicate(rng: np.random.Generator, cases: int, ri: float) -> Figures:
        estimate = ...
        return {"Coverage": estimate.lower < log(ri) < estimate.upper, "Log bias": ...}

    WALD_INTERVALS = Experiment(
        title="Wald intervals",
        description="What is simulated and what is measured, in whole sentences.",
    )
    for cases in (100, 500):
        measures = [Coverage("Coverage"), Mean("Log bias")]
        WALD_INTERVALS.add(f"{cases} cases, RI 3", _replicate, measures, cases=cases, ri=3)

The module `cases` helps to state a study, draw its cases and fit them.

A setting's function is called once for each replicate. Its
generator is seeded by the experiment's name, the setting's name and the replicate's number, so
nobody chooses a seed, and all randomness has to come from it. Code that wants a whole number for
its seed takes `int(rng.integers(2**31))`. With `exact=True`, the function takes no generator, is
called once, and returns the figures themselves.

The function returns a number for each of the setting's measures, and may return others, which are
ignored. For a `Rate` it is 0 or 1, or a share within the replicate. For a `Mean` it is any finite
number, such as an estimate's error. NaN says that the replicate has no such number: those
replicates are left out of the figure, and their count is shown beside it.

A figure is the mean over the replicates. It meets its limits if it lies within two Monte Carlo
errors of them. A measure without limits is only shown, and so is a run with fewer replicates than
are listed here.

The Snakefile reads this module, so it imports no experiment and no numerical library.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from importlib import import_module
from typing import Any, ClassVar

from sccs_core.errors import SccsError

Figures = dict[str, float]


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
    compute: Callable[..., Figures]
    """It takes a random generator and gives one replicate, unless the setting is exact."""
    measures: Sequence[Measure]
    exact: bool


@dataclass(frozen=True)
class Experiment:
    title: str
    description: str
    settings: list[Setting] = field(default_factory=list)

    def add(
        self,
        name: str,
        function: Callable[..., Figures],
        measures: Sequence[Measure],
        exact: bool = False,
        **arguments: Any,
    ) -> None:
        """Add a setting, in which the function is called with these arguments."""
        if any(setting.name == name for setting in self.settings):
            raise ValueError(f"Two settings of {self.title!r} have the same name.")
        self.settings.append(Setting(name, partial(function, **arguments), measures, exact))


@dataclass(frozen=True)
class Listing:
    """An experiment's module, its replicates in each setting, and how many of them make one job."""

    module: str
    replicates: int = 1000
    replicates_per_job: int = 1000


# Choose a job's size so that it takes no more than a few minutes.
EXPERIMENTS = {
    "changed-conclusions": Listing("sensitivity", replicates_per_job=50),
    "conclusions-and-deaths": Listing("sensitivity", replicates=200, replicates_per_job=100),
    "other-known-rates": Listing("known_rates"),
    "remedy-bias": Listing("sensitivity", replicates_per_job=100),
    "costly-remedy-bias": Listing("sensitivity", replicates=100, replicates_per_job=20),
    "remedies-and-deaths": Listing("sensitivity", replicates_per_job=500),
    "cancelled-doses": Listing("sensitivity", replicates_per_job=500),
    "dose-sequence": Listing("dose_sequence", replicates_per_job=500),
    "misclassification": Listing("misclassification", replicates_per_job=500),
    "attributable-events": Listing("model_terms"),
    "diagnostics": Listing("diagnostics", replicates_per_job=2500),
    "unobserved-spans": Listing("unobserved", replicates=500),
    "empty-window": Listing("one_window"),
    "calibration": Listing("meta"),
    "sparse-controls": Listing("meta"),
    "pooling": Listing("meta"),
    "intervals": Listing("one_window"),
    "exact-limits": Listing("exact_limits"),
    "temporal-scan": Listing("scan"),
    "monitoring": Listing("monitoring"),
    "small-studies": Listing("model_terms"),
    "model-terms": Listing("model_terms", replicates_per_job=500),
    "quantities": Listing("model_terms"),
    "levels": Listing("exposure_levels"),
    "curves": Listing("other_models", replicates_per_job=250),
    "other-models": Listing("other_models"),
    "other-drugs": Listing("other_models"),
    "detectable-effect": Listing("one_window"),
}


def matching(pattern: str) -> list[str]:
    """The names of the experiments that match a name in which `*` stands for any text."""
    names = [name for name in EXPERIMENTS if fnmatchcase(name, pattern)]
    if not names:
        raise SccsError(f"No experiment is named {pattern}. Choose from {', '.join(EXPERIMENTS)}.")
    return names


def load(name: str) -> Experiment:
    module = import_module(f"{__name__}.{EXPERIMENTS[name].module}")
    return getattr(module, name.upper().replace("-", "_"))
