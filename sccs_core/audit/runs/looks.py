"""The looks as the ledger has them. The Snakefile reads this, so it imports no NumPy."""

import json
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from sccs_core.audit.plan.lock import Meaning
from sccs_core.audit.runs.ledger import Action, Entry
from sccs_core.audit.storage import FORMAT, Record, Sha256, value_sha256
from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.monitoring import Monitoring

LOOKS_TABLE = "tables/looks.csv"
LOOK, DISCLOSED = "look", "risk_events"
"""The detail of a look's entry, and that with which an unblinding gives what the looks withheld."""

_Weight = Annotated[float, Field(ge=1e-300, le=1e300)]


class Counts(Record):
    """What a look's boundary follows from. None of it says in which window an event fell."""

    new_events: list[tuple[_Weight, Annotated[int, Field(ge=1, le=10**7)]]]
    """Each z, with its number of events."""
    boundary: PositiveInt | None
    waiting: NonNegativeInt
    left_out: NonNegativeInt


class Look(Record):
    """The ledger is released, so it gets no more of a look than the study's tables may show."""

    number: PositiveInt
    as_of: str
    decision: Literal["continue", "signal", "ended"]
    monitoring: Monitoring
    plan: Sha256
    """What `monitored_plan` gave."""
    counted: Sha256
    """The hash of the patient-level file of its events."""
    counts: Counts | None
    """None under `small_cells`."""
    risk_events: NonNegativeInt | None
    """Those of all looks so far. None under `small_cells`, and while the study is blinded."""


def monitored_plan(plan: Meaning) -> str:
    """The hash of all in a plan that the looks depend on. Other analyses may still be amended."""
    keys = ("monitoring", "small_cells")
    return value_sha256([plan.analyses[PRIMARY], *map(plan.study.get, keys)])


def looks_in(entries: Sequence[Entry]) -> list[Look]:
    looks: list[Look] = []
    for entry in entries:
        try:
            if entry.action == Action.LOOK:
                looks.append(Look.model_validate(entry.details[LOOK]))
            elif entry.action == Action.UNBLIND and DISCLOSED in entry.details:
                disclosed = zip(looks, entry.details[DISCLOSED], strict=True)
                looks = [_with_risk_events(look, count) for look, count in disclosed]
        except (ValidationError, KeyError, TypeError, ValueError):
            raise SccsError(
                f"The look in ledger entry {entry.number} cannot be read. Restore the ledger from "
                "a copy."
            ) from None
    return looks


def _with_risk_events(look: Look, count: object) -> Look:
    if look.risk_events not in (None, count):
        raise ValueError("a past look never changes")
    return Look.model_validate(dict(look) | {"risk_events": count})


def looks_copy(looks: Sequence[Look]) -> bytes:
    """The file by which the tables and the report are known to be made from these looks."""
    stored = {"format": FORMAT, "looks": [look.model_dump(mode="json") for look in looks]}
    return json.dumps(stored, indent=1).encode() + b"\n"
