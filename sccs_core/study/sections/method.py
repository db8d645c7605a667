"""The `method` section of the study file, and the list of methods."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from pydantic import Field

from sccs_core.study.base import Messages, Names, Section, require_distinct, shorthand
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.methods.contract import MethodContract

# The list of methods. Each is the name of a module in `sccs_core.methods`.
MethodKind = Literal[
    "standard",
    "event_dependent_exposure",
    "from_exposure",
    "event_dependent_observation",
]
METHODS: tuple[str, ...] = get_args(MethodKind)


@cache
def load_method(name: str) -> "MethodContract":
    """Import the method by name, as a plug-in, since it lies in a layer above the study file."""
    return import_module(f"sccs_core.methods.{name}").METHOD


class Method(Section):
    """The remedy for an event that changes what follows. Its kind alone may stand here."""

    kind: MethodKind = "standard"
    """Which assumption the method does without."""
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """For `event_dependent_exposure`, the cap on iterations. By default 100."""
    by: Names = ()
    """For `event_dependent_observation`, columns of fixed covariates. Each combination of their
    values has its own parameters for the end of observation."""
    regress: bool = False
    """For `event_dependent_observation`, whether those parameters depend on age."""

    def unmet_conditions(self) -> Messages:
        require_distinct(self.by)
        for key, value in self:
            if key != "kind" and value and key not in self.contract.settings:
                owner = next(name for name in METHODS if key in load_method(name).settings)
                keys = list(load_method(owner).settings)
                verb, pronoun = ("belong", "them") if len(keys) > 1 else ("belongs", "it")
                yield f"{listed(keys)} {verb} to {owner}. Remove {pronoun}"

    @property
    def contract(self) -> "MethodContract":
        return load_method(self.kind)


WrittenMethod = Annotated[Method, shorthand("kind", str, Method | MethodKind)]
