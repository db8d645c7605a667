"""The effects of age, season and calendar time."""

import pandas as pd

from sccs_core.estimation.status import SUPPRESSED
from sccs_core.report.columns import count_columns, ratio_columns, status_reasons
from sccs_core.report.figures.time_effects import time_plot
from sccs_core.report.markdown import blocks, notes, once_in_a_run, table
from sccs_core.report.stored import StoredStudy
from sccs_core.wording.words import TIME_WORDS, type_if_several, with_commas


def time_effects(stored: StoredStudy) -> str:
    factors = stored.headline("time_effects").groupby("factor", sort=False)
    return blocks(*(_factor(stored, str(name), rows) for name, rows in factors))


def _factor(stored: StoredStudy, name: str, rows: pd.DataFrame) -> str:
    study, word = stored.study, TIME_WORDS[name]
    heading = f"## The effect of {word} {{#{name}}}"
    if (rows["status"] == SUPPRESSED).all():
        return blocks(
            heading,
            f"The estimates for exposure allow for {word}. Its own effect is hidden, since it "
            "could give away a small count.",
        )
    types = (type_if_several(label, study) for label in rows["event_type"])
    series = list(map(with_commas, types, rows["subgroup"]))
    return blocks(
        heading,
        f"@fig-{name} and @tbl-{name} show how the rate changes with {word}, apart from exposure. "
        "The estimates for exposure allow for this.",
        stored.figure(
            time_plot(rows.assign(series=series)),
            name,
            f"Relative incidence by {word}, with its confidence interval. The open point is the "
            "reference group.",
            f"The relative incidence by {word}, as in the table that follows",
        ),
        table(
            name,
            f"Relative incidence (RI) by {word}, against the reference group.",
            {"Events of": once_in_a_run(series), word.capitalize(): rows["group"]},
            count_columns(rows, "events") | ratio_columns(rows, study),
        ),
        notes(status_reasons(rows)),
    )
