"""What `sccs fit` prints of the bias analyses for misclassified events."""

import pandas as pd

from sccs_core.cli.console import columns, say
from sccs_core.estimation.status import OK
from sccs_core.report.columns import ratio_columns, row_names
from sccs_core.report.markdown import once_in_a_run
from sccs_core.study.schema import Study
from sccs_core.wording.words import status_words


def show_misclassification(rows: pd.DataFrame, study: Study) -> None:
    if rows.empty:
        return
    names = {"Method": once_in_a_run(rows["method"])} | row_names(rows, study)
    say(f"\nAllowing for misclassified events\n\n{columns(names, ratio_columns(rows, study))}")
    explained = rows[rows["reason"] != ""]
    for status, reason in explained[["status", "reason"]].drop_duplicates().to_numpy():
        say(f"\n{reason}" if status == OK else f"\n{status_words(status).capitalize()}. {reason}")
