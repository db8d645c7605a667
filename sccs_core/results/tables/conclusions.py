"""What follows from the estimates: the checklist, attributable events and adjusted p-values."""

from sccs_core.results.tables.contract import DERIVED, WITHHELD, Table, integer, real, text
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
    columns=text(*EFFECT) | integer("events") | real("expected", "se") | text("reason"),
    since=1,
    written=False,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

ATTRIBUTABLE = Table(
    name="attributable",
    holds="The events that are attributable to each risk window, in all and per million doses.",
    columns=text(*EFFECT)
    | integer("events", "doses")
    | real("attributable", "attributable_lower", "attributable_upper")
    | real("per_million", "per_million_lower", "per_million_upper")
    | text(*STATUS),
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
    | text("method"),
    since=1,
    blinding=DERIVED,
    small_counts=DERIVED,
)
