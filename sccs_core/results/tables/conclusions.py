"""What follows from the estimates: the checklist, attributable events and adjusted p-values."""

from sccs_core.results.tables.contract import (
    DERIVED,
    UNCHANGED,
    WITHHELD,
    Table,
    integer,
    real,
    text,
)
from sccs_core.results.withholding import EFFECT, STATUS

CHECKLIST = Table(
    name="checklist",
    holds="The answer to each item of the checklist, with its evidence.",
    columns=text("item", "question", "answer", "evidence", "link"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)

JOINT_COVARIANCES = Table(
    name="joint_covariances",
    holds="What attributable events need of the fit where exposures interact.",
    columns=text("analysis", *EFFECT) | integer("events") | real("expected", "se") | text("reason"),
    since=1,
    written=False,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

DOSES = Table(
    name="doses",
    holds="The doses that were given in the population behind each estimate of a main result.",
    columns=text("analysis", "exposure", "dose", "subgroup") | real("doses") | text("doses_reason"),
    since=2,
    written=False,
    # These count the whole population's doses, and no case.
    blinding=UNCHANGED,
    small_counts=UNCHANGED,
)

DOSES_STEPS = Table(
    name="doses_steps",
    holds="What the joins, derived columns and filter of the table of doses did.",
    columns=text("analysis", "step") | integer("records"),
    since=2,
    written=False,
    # These count the rows of that table, and no case.
    blinding=UNCHANGED,
    small_counts=UNCHANGED,
)

ATTRIBUTABLE = Table(
    name="attributable",
    holds="The events that are attributable to each risk window, in all and per million doses.",
    columns=text(*EFFECT)
    | integer("events", "doses")
    | real("attributable", "attributable_lower", "attributable_upper")
    | real("per_million", "per_million_lower", "per_million_upper")
    | text(*STATUS, "analysis", "doses_reason"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)

MULTIPLICITY = Table(
    name="multiplicity",
    holds="Each p-value, adjusted for the number of tests in its family.",
    columns=text("family", *EFFECT, "question")
    | real("p", "adjusted_p")
    | integer("tests")
    | text("method", "analysis"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)
