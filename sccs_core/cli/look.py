"""`sccs look`."""

from datetime import date
from pathlib import Path

import pandas as pd

from sccs_core.audit.looks.taking import take_look
from sccs_core.audit.runs.looks import LOOKS_TABLE
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.text import counted
from sccs_core.wording.looks import look_columns

_DECISIONS = {
    "continue": "No signal so far. Monitoring continues.",
    "signal": (
        "SIGNAL: more events fell in the risk window than chance explains. Monitoring is over. "
        "Stopping at a signal biases the estimate upwards. For the report: sccs run STUDY.yaml"
    ),
    "ended": (
        "Monitoring has ended without a signal, which does not show safety. For the report, with "
        "the power: sccs run STUDY.yaml"
    ),
}


def look_at(record: RunRecord, as_of: int | date, private: Path, reason: str) -> None:
    with warnings_told_once(), working_on("Taking the look"):
        table = take_look(record, as_of, private, reason)
    last = table.iloc[-1]
    say(f"{columns(*look_columns(table))}\n")
    say(f"Look {last['look']}, as of {last['as_of']}. {_DECISIONS[last['decision']]}")
    if pd.isna(last["events"]):
        say("The counts are withheld under small_cells.")
    else:
        _say_counts(last)
    say(f"Table: {record.folder / LOOKS_TABLE}")
    if last["decision"] == "continue":
        say(f"Keep {private} (patient-level data). The next look needs it.")


def _say_counts(last: pd.Series) -> None:
    if pd.isna(last["risk_events"]):
        say("The study is blinded, so the events in the risk window are withheld.")
    if last["decision"] == "ended":
        say(f"The looks had {last['power_2']:.0%} power for a relative incidence of 2.")
    if last["waiting"]:
        say(f"Waiting for their windows and the lag to end: {counted(last['waiting'], 'event')}.")
    if last["left_out"]:
        say(f"Left out for lack of risk or control time: {counted(last['left_out'], 'event')}.")
