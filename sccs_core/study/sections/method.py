"""The `method` section of the study file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sccs_core.study.base import Names, Section, kind_alone, require_distinct

MethodKind = Literal[
    "standard", "event_dependent_exposure", "from_exposure", "event_dependent_observation"
]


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

    @model_validator(mode="after")
    def _settings_fit_the_kind(self) -> Self:
        require_distinct(self.by)
        if self.max_iterations and self.kind != "event_dependent_exposure":
            raise ValueError("max_iterations belongs to event_dependent_exposure. Remove it")
        if (self.by or self.regress) and self.kind != "event_dependent_observation":
            raise ValueError("by and regress belong to event_dependent_observation. Remove them")
        return self

    @property
    def needs_planned_end(self) -> bool:
        return self.kind in ("event_dependent_exposure", "from_exposure")


WrittenMethod = Annotated[
    Method, BeforeValidator(kind_alone, json_schema_input_type=Method | MethodKind)
]
