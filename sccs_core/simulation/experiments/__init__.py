"""Rate experiments: how often an interval holds the truth, or a verdict is a false alarm.

They measure what a validation study file cannot express. `snakemake validation` runs them, and
`python -m sccs_core.simulation.experiments NAME` runs one alone and gives the same figures.

To add one, list it in `EXPERIMENTS` below, and write a module of the same name, with underscores
for hyphens, that defines `EXPERIMENT`:

    def _replicate(rng: np.random.Generator, cases: int, ri: float) -> dict[str, float]:
        estimate = ...
        return {"Coverage": estimate.lower < log(ri) < estimate.upper, "Log bias": ...}

    EXPERIMENT = Experiment(
        title="Wald intervals",
        description="What is simulated and what is measured, in whole sentences.",
        settings=[
            Setting(
                f"{cases} cases, RI 3",
                partial(_replicate, cases=cases, ri=3),
                [Rate("Coverage", minimum=0.92, maximum=0.98), Mean("Log bias")],
            )
            for cases in (100, 500)
        ],
    )

The classes are in `definition`. A setting's function is called once for each replicate. Its
generator is seeded by the experiment's name, the setting's name and the replicate's number, so
nobody chooses a seed, and all randomness has to come from it. Code that wants a whole number for
its seed takes `int(rng.integers(2**31))`. The function of an `ExactSetting` takes no generator, is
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

from dataclasses import dataclass
from fnmatch import fnmatchcase
from importlib import import_module

from sccs_core.errors import SccsError
from sccs_core.simulation.experiments.definition import Experiment


@dataclass(frozen=True)
class Size:
    """The replicates of each setting, and how many of them, over all settings, make one job."""

    replicates: int = 1000
    replicates_per_job: int = 1000


# Choose a job's size so that it takes no more than a few minutes.
EXPERIMENTS = {
    "changed-conclusions": Size(replicates_per_job=50),
    "conclusions-and-deaths": Size(replicates=200, replicates_per_job=100),
    "remedy-bias": Size(replicates_per_job=100),
    "costly-remedy-bias": Size(replicates=100, replicates_per_job=20),
    "remedies-and-deaths": Size(replicates_per_job=500),
    "cancelled-doses": Size(replicates_per_job=500),
    "attributable-events": Size(),
    "diagnostics": Size(replicates_per_job=2500),
    "empty-window": Size(),
    "calibration": Size(),
    "sparse-controls": Size(),
    "pooling": Size(),
    "intervals": Size(),
    "small-studies": Size(),
    "model-terms": Size(replicates_per_job=500),
    "quantities": Size(),
    "curves": Size(replicates_per_job=250),
    "other-models": Size(),
    "other-drugs": Size(),
    "detectable-effect": Size(),
}


def matching(pattern: str) -> list[str]:
    """The names of the experiments that match a name in which `*` stands for any text."""
    names = [name for name in EXPERIMENTS if fnmatchcase(name, pattern)]
    if not names:
        raise SccsError(f"No experiment is named {pattern}. Choose from {', '.join(EXPERIMENTS)}.")
    return names


def load(name: str) -> Experiment:
    return import_module(f"{__name__}.{name.replace('-', '_')}").EXPERIMENT
