"""What a method declares. No other code tests a method's name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sccs_core.study.schema import Study
    from sccs_core.study.variants import Override


@dataclass(frozen=True, kw_only=True)
class MethodContract:
    """Each module that `study/sections/method.py` lists has one of these, as `METHOD`."""

    title: str
    """Its name in words, to which the report adds ", with age in groups" and the like."""
    estimator: str
    """How it estimates, in a few words, for the checklist."""
    assumes: str
    """The end of the sentence "The method assumes that ..."."""
    sentence: Callable[["Study"], str]
    """Its sentence for the report's methods."""
    reference: str = ""
    """Its entry in the report's references, in Markdown."""

    relaxes: tuple[str, ...] = ()
    """The checklist's assumptions that it does without, such as `A2`."""
    settings: tuple[str, ...] = ()
    """The keys under `method:` that it reads, apart from `kind`."""
    unmet_conditions: Callable[["Study"], Iterable[str]] = lambda _: ()
    """What the study file lacks for it. Each message gives the cause and the cure."""
    variant: Callable[["Study"], "Override"] = lambda _: {}
    """The other keys that change when a study names it under `variants:`."""

    has_likelihood: bool = False
    """Its fit is a `ConditionalFit`, which gives tests, profiles and Firth's penalty."""
    takes_curves: bool = False
    """It fits smooth and semiparametric curves. Regression splines are only columns."""
    takes_fractional_age: bool = False
    """It chooses the powers of a fractional polynomial."""
    takes_other_drugs: bool = False
    """It adjusts for `other_drugs`."""
    allows_gaps: bool = False
    """A stratum may have gaps in its observation."""
    first_event_of_each_type: bool = False
    """The preparation keeps only each case's first event of a type."""
    needs_planned_end: bool = False
    """The preparation refuses ends of observation that the event has brought forward."""
    starts_at_exposure: bool = False
    """The preparation starts each case's observation with the first exposure."""
    needs_day_after_event: bool = False
    """It observes one day more where observation ends on the day of the event."""
