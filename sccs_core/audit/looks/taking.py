"""One look, from the extract to the ledger. The caller holds the study's results.

It writes the look's events, then its ledger entry, and then the table. The entry is what makes it
count: a kill before it leaves no look, and after it the next look or run writes the table.
"""

import io
import warnings
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from sccs_core.analysis.monitoring.events import SeenEvent, events_as_of, lag_in_steps
from sccs_core.analysis.monitoring.intake import Intake, by_weight, intake
from sccs_core.analysis.monitoring.planning import limits_of
from sccs_core.audit.looks.counted import (
    counted_path,
    read_counted,
    risk_events_by_look,
    write_counted,
)
from sccs_core.audit.looks.replay import look_rows
from sccs_core.audit.released_tables import tables_in
from sccs_core.audit.runs import locking
from sccs_core.audit.runs.ledger import Action
from sccs_core.audit.runs.looks import (
    DISCLOSED,
    LOOK,
    LOOKS_TABLE,
    Counts,
    Look,
    looks_in,
    monitored_plan,
)
from sccs_core.audit.runs.manifest import place_of, roles_of
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.audit.storage import FileWatch, write_whole
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.sequential import Spending
from sccs_core.parsing.dates import day_number
from sccs_core.prepare.cases import read_once, read_records
from sccs_core.results.storage import as_table, write_csv
from sccs_core.results.tables.looks import LOOKS
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.records import Attrition, Records
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.units import calendar_day
from sccs_core.text import counted, listed

_AFRESH = "To monitor afresh, with a new alpha, use a study file of another name."


def take_look(record: RunRecord, as_of: int | date, private: Path, reason: str) -> pd.DataFrame:
    """Gives the table of all looks. `private` is the folder for the events that they counted."""
    study, looks = record.plan[PRIMARY], looks_in(record.ledger.entries)
    _require_all_in_ledger(record, looks, private)
    if len(tables_in(record.folder)(LOOKS.name)) < len(looks):
        # The last look was killed before it wrote its row. The same command only finishes it.
        table = write_looks_table(record)
        if looks[-1].as_of == str(as_of):
            return table
    plan = _admitted_plan(record, looks)
    earlier = read_counted(private, looks)

    watch = FileWatch(path for _, path in roles_of(record.study_file, record.plan).values())
    inputs, source = record.basis.input_hashes, read_once(study)
    records = read_records(study, source, Attrition(study.unit))
    if watch.disturbed():
        raise SccsError("An input changed while it was read, so no look was taken. Try again.")
    seen = events_as_of(records, study, _look_days(records, study, looks, as_of))
    taken = intake([event for new in earlier for event in new], seen)
    _require_counted_events(record, taken, private)
    _warn_of_short_extract(records, study, as_of)

    look = _decided(record, [*earlier, taken.new], taken, as_of, plan, private)
    record.ledger.enter(
        Action.LOOK,
        reason,
        **{LOOK: look.model_dump(mode="json")},
        inputs=inputs,
        extract=source.sha256() if isinstance(source, DatabaseExtract) else None,
        software=record.basis.software.digest(),
        lock=locking.summary(record.lock),
        # Even a blinded look's decision says something about the effect, once it has an event.
        estimates=bool(taken.new or any(earlier) or study.small_cells),
        study_file=place_of(record.study_file, record.folder),
    )
    return write_looks_table(record)


def disclosure(record: RunRecord, private: Path) -> dict[str, list[int]]:
    """For the entry that unblinds a study, the risk events that its looks withheld."""
    looks = looks_in(record.ledger.entries)
    if not any(look.counts and look.risk_events is None for look in looks):
        return {}
    try:
        return {DISCLOSED: risk_events_by_look(read_counted(private, looks))}
    except SccsError as error:
        message = f"The looks stay blinded. {error} Then give the same command again."
        warnings.warn(message, SccsWarning, stacklevel=1)
        return {}


def write_looks_table(record: RunRecord) -> pd.DataFrame:
    table = as_table(LOOKS.name, look_rows(looks_in(record.ledger.entries), record.lock))
    write_csv(table, text := io.StringIO())
    write_whole(record.folder / LOOKS_TABLE, text.getvalue().encode())
    return table


def _require_all_in_ledger(record: RunRecord, looks: Sequence[Look], private: Path) -> None:
    """A killed look leaves the file of its events, but no row and no file after that."""
    has_more_rows = len(tables_in(record.folder)(LOOKS.name)) > len(looks)
    if has_more_rows or counted_path(private, len(looks) + 2).exists():
        raise SccsError(
            f"{record.ledger.path} has {counted(len(looks), 'look')}, but more were taken. "
            f"Restore it from a copy. {_AFRESH}"
        )


def _admitted_plan(record: RunRecord, looks: Sequence[Look]) -> str:
    """The hash of the plan, if it allows another look."""
    lock = record.lock
    if looks and looks[-1].decision != "continue":
        outcome = "gave a signal" if looks[-1].decision == "signal" else "reached max_events"
        raise SccsError(
            f"Monitoring is over, since look {len(looks)} {outcome}. For the report, give: "
            "sccs run STUDY.yaml"
        )
    locking.require_history(lock, record.ledger)
    lock.require_match(record.plan)
    if not record.plan[PRIMARY].monitoring:
        raise SccsError(
            "The study has no monitoring. Add it before the plan is locked, like monitoring: "
            "{max_events: 100, lag: 14}"
        )
    if not lock.versions:
        raise SccsError("A look needs a plan that is fixed. Lock it first: sccs lock STUDY.yaml")
    locking.require_true_timing(lock, record.ledger)
    plan = monitored_plan(lock.versions[-1].plan)
    if looks and looks[-1].plan != plan:
        raise SccsError(
            f"The plan was changed after {counted(len(looks), 'look')}: an amendment touched the "
            "primary analysis, monitoring or small_cells. The chance of a false signal holds only "
            f"under one plan. Undo that by a further amendment. {_AFRESH}"
        )
    return plan


def _look_days(
    records: Records, study: Study, looks: Sequence[Look], as_of: int | date
) -> list[int]:
    written = [*(calendar_day(look.as_of) for look in looks), as_of]
    days = [records.clock.calendar_day(day, "--as-of") for day in written]
    if looks and days[-1] <= days[-2]:
        raise SccsError(
            f"Look {len(looks)} was as of {looks[-1].as_of}, and a past look never changes. Give "
            "a later day under --as-of."
        )
    has_real_dates = not (study.data.simulated or study.data.latest_year)
    if isinstance(as_of, date) and has_real_dates and as_of > date.today():
        raise SccsError(f"--as-of is {as_of}, which is still to come. Give the extract's last day.")
    return days


def _require_counted_events(record: RunRecord, taken: Intake, private: Path) -> None:
    if not (taken.vanished or taken.moved):
        return
    record.ledger.enter(Action.REFUSE, "Events that an earlier look counted have changed.")
    faults = {"vanished": taken.vanished, "changed window": taken.moved}
    numbers = [f"{counted(len(events), 'event')} {how}" for how, events in faults.items() if events]
    rows = [(event.person, event.window, how) for how in faults for event in faults[how]]
    write_csv(pd.DataFrame(rows, columns=["case_id", "window", "fault"]), private / "changed.csv")
    raise SccsError(
        f"Since earlier looks counted them, {listed(numbers)}. A past look never changes, so no "
        f"look was taken. {private / 'changed.csv'} says whose they are (patient-level data). Put "
        f"those records back as they were. {_AFRESH}"
    )


def _warn_of_short_extract(records: Records, study: Study, as_of: int | date) -> None:
    """Windows that reach beyond the extract would count as ended, without their last events."""
    periods = records.periods
    study_end = records.clock.calendar_spans(study.population)[-1][1]
    horizon = min(day_number(as_of) - lag_in_steps(study), study_end)
    if len(periods) and (periods.origin + periods.end).max() < horizon:
        warnings.warn(
            "Every case's observation ends before the day of the look, less the lag. If that is "
            "because the extract ends there, give its last day under --as-of in future.",
            SccsWarning,
            stacklevel=1,
        )


def _decided(
    record: RunRecord,
    events: list[list[SeenEvent]],
    taken: Intake,
    as_of: int | date,
    plan: str,
    private: Path,
) -> Look:
    """`events` are those that were new at each look, with this one last."""
    study = record.plan[PRIMARY]
    assert study.monitoring is not None
    spending, risk_events = Spending(limits_of(study.monitoring)), risk_events_by_look(events)[-1]
    for new in events:
        spending.look(by_weight(new))
    counts = Counts(
        new_events=by_weight(taken.new),
        boundary=spending.boundary,
        waiting=taken.waiting,
        left_out=taken.left_out,
    )
    is_blinded = study.blind and not record.lock.unblinding_reason
    return Look(
        number=len(events),
        as_of=str(as_of),
        decision=spending.decision(risk_events),
        monitoring=study.monitoring,
        plan=plan,
        counted=write_counted(private, len(events), taken.new),
        counts=None if study.small_cells else counts,
        risk_events=None if study.small_cells or is_blinded else risk_events,
    )
