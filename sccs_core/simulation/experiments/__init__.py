"""Rate experiments: how often an interval holds the truth, or a verdict is a false alarm.

They measure what a validation study file cannot express. `snakemake validation` runs them, and
`python -m sccs_core.simulation.experiments NAME` runs one alone and gives the same figures.

To add one, list it in `EXPERIMENTS` below with its module. There, define it under its name in
capitals, with underscores for hyphens:

    def _replicate(rng: np.random.Generator, cases: int, ri: float) -> dict[str, float]:
        estimate = ...
        return {"Coverage": estimate.lower < log(ri) < estimate.upper, "Log bias": ...}

    WALD_INTERVALS = Experiment(
        title="Wald intervals",
        description="What is simulated and what is measured, in whole sentences.",
        settings=[
            Setting(
                f"{cases} cases, RI 3",
                partial(_replicate, cases=cases, ri=3),
                [Coverage("Coverage"), Mean("Log bias")],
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
class Listing:
    """An experiment's module, its replicates in each setting, and how many of them make one job."""

    module: str

    replicates: int = 1000
    replicates_per_job: int = 1000


# Choose a job's size so that it takes no more than a few minutes.
EXPERIMENTS = {
    "changed-conclusions": Listing("sensitivity", replicates_per_job=50),
    "conclusions-and-deaths": Listing("sensitivity", replicates=200, replicates_per_job=100),
    "remedy-bias": Listing("sensitivity", replicates_per_job=100),
    "costly-remedy-bias": Listing("sensitivity", replicates=100, replicates_per_job=20),
    "remedies-and-deaths": Listing("sensitivity", replicates_per_job=500),
    "cancelled-doses": Listing("sensitivity", replicates_per_job=500),
    "attributable-events": Listing("attributable_events"),
    "diagnostics": Listing("diagnostics", replicates_per_job=2500),
    "empty-window": Listing("intervals"),
    "calibration": Listing("calibration"),
    "sparse-controls": Listing("calibration"),
    "pooling": Listing("pooling"),
    "intervals": Listing("intervals"),
    "small-studies": Listing("small_studies"),
    "model-terms": Listing("model_terms", replicates_per_job=500),
    "quantities": Listing("quantities"),
    "curves": Listing("curves", replicates_per_job=250),
    "other-models": Listing("other_models"),
    "other-drugs": Listing("other_models"),
    "detectable-effect": Listing("intervals"),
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
