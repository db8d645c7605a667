"""The tables that only some methods make."""

from sccs_core.results.tables.contract import WITHHELD, Rule, Table, integer, real, text

END_MODELS = Table(
    name="end_models",
    holds="The fit of each mixture for the time from the event to the end of observation.",
    columns=text("analysis", "event_type", "mixture")
    | integer("parameters")
    | real("log_likelihood", "aic")
    | integer("chosen"),
    since=1,
    blinding=WITHHELD,
    small_counts=Rule(
        ("analysis", "event_type", "mixture", "parameters", "log_likelihood", "aic", "chosen"),
        lambda rows, small: rows[small.is_complete(rows)],
    ),
)

TIME_TO_END = Table(
    name="time_to_end",
    holds="The observed and fitted ends of observation, in bands of days since the event.",
    columns=text("analysis", "event_type")
    | integer("first_day", "last_day", "at_risk", "person_days", "observed_ends")
    | real("fitted_ends", "observed_remaining", "fitted_remaining"),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)

OTHER_DRUGS = Table(
    name="other_drugs",
    holds="The shrunken relative incidence of each other drug that a model adjusts for.",
    columns=text("analysis", "model", "event_type", "concept", "drug", "window")
    | real("log_ri", "ri", "variance"),
    since=1,
    blinding=WITHHELD,
    small_counts=WITHHELD,
)
