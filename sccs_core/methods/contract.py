"""What a method declares. No other code tests a method's name.

Every reading of a study file imports its method's module. So those modules import NumPy, pandas,
SciPy, `design`, `models` and `solvers` only inside their functions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from sccs_core.design.analysis_data import AnalysisData, Prepared, Uncut
    from sccs_core.frames import Results
    from sccs_core.methods.solvers.solution import Problem, Solution
    from sccs_core.sources.series import CaseSeries
    from sccs_core.study.schema import Study
    from sccs_core.study.variants import Override


@dataclass(frozen=True)
class ReportSection:
    """A section of the report with the estimates of each analysis whose method names it."""

    label: str
    heading: str
    text: str
    """In Markdown. `@tbl-LABEL` refers to the table of estimates."""
    kinds: tuple[str, ...] = ("risk",)
    """The kinds of window that the table shows."""
    note: str = field(default="", compare=False)
    """What it says of each analysis, after its name. Methods that share it may differ in this."""


def standard_fit(problem: "Problem") -> "Solution":
    """Conditional Poisson regression, with any curves and other drugs that the study has."""
    from sccs_core.methods.solvers.solution import fit_conditional, fit_curves

    return fit_curves(problem) if problem.data.study.fitted_as_curve else fit_conditional(problem)


@dataclass(frozen=True, kw_only=True)
class MethodContract:
    """Each module that `study/sections/method.py` lists has one of these, as `METHOD`."""

    fit: Callable[["Problem"], "Solution"]
    """Fits one model to cases, of which there is at least one."""
    gives: Literal["estimates", "covariance", "likelihood"] = "estimates"
    """The most that its fit gives. Comparators, interactions and curves need a `covariance`. A
    `ConditionalFit` also has a `likelihood`, for tests, profiles and Firth's penalty."""
    prepare: Callable[["Uncut"], "Prepared"] | None = None
    """Cuts the cases into cells, where plain days and events are not all that it needs.
    It gets strata without gaps in their observation."""
    tables: Callable[["AnalysisData"], "Results"] = lambda _: {}
    """Its own result tables."""

    title: str
    """Its name in words, to which the report adds ", with age in groups" and the like."""
    estimator: str
    """How it estimates, for the methods and the checklist. Its first word is not a name."""
    assumes: str
    """The end of the sentence "The method assumes that ..."."""
    sentence: Callable[["Study"], str]
    """Its sentence for the report's methods."""
    reference: str = ""
    """Its entry in the report's references, in Markdown."""
    section: ReportSection | None = None
    """Its own section in the report. Methods may share one."""

    relaxes: tuple[str, ...] = ()
    """The checklist's assumptions that it does without, such as `A2`."""
    settings: tuple[str, ...] = ()
    """The keys under `method:` that it reads, apart from `kind`."""
    unmet_conditions: Callable[["Study"], Iterable[str]] = lambda _: ()
    """What the study file lacks for it. Each message gives the cause and the cure."""
    check_data: Callable[["CaseSeries"], None] = lambda _: None
    """Raises `SccsError`, with the cause and the cure, for cases that it cannot fit."""
    variant: Callable[["Study"], "Override"] = lambda _: {}
    """The other keys that change when a study names it under `variants:`."""

    stops_at_first_event: bool = False
    """It keeps only each case's first event of a type, and leaves out the doses after it."""
    needs_planned_end: bool = False
    """The preparation refuses ends of observation that the event has brought forward."""
    starts_at_exposure: bool = False
    """The preparation starts each case's observation with the first exposure."""
    needs_day_after_event: bool = False
    """It observes one day more where observation ends on the day of the event."""

    @property
    def has_standard_fit(self) -> bool:
        """Only that fit takes `other_drugs`, and smooth or semiparametric curves."""
        return self.fit is standard_fit

    @property
    def has_likelihood(self) -> bool:
        return self.gives == "likelihood"
