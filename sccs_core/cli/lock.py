"""`sccs lock` and `sccs unblind`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sccs_core.audit.plan.lock import lock_path
from sccs_core.audit.runs import locking
from sccs_core.audit.runs.guard import exclusive
from sccs_core.audit.runs.ledger import Action
from sccs_core.audit.runs.ownership import claim
from sccs_core.audit.runs.run_record import RunRecord, catch_up
from sccs_core.audit.runs.signing import signed
from sccs_core.audit.storage import write_whole
from sccs_core.cli.console import say
from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.project import Project
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.text import listed


def lock_study(study: Path, results: Path, reason: str, key: Path | None) -> None:
    with _exclusive_record(study, results) as record:
        change = locking.locked(record.lock, record.plan, reason, record.ledger)
        if not change:
            say(f"The plan is as {lock_path(study)} has it. Nothing was written.")
            return
        _write(record, change, key)
    lock, event = change
    version = lock.versions[-1]
    done = (
        f"Recorded amendment {len(lock.versions) - 1}" if event.action == Action.AMEND else "Locked"
    )
    say(f"{done} in {lock_path(study)}. Keep that file with the study file.")
    say(f"The plan's hash: {version.sha256}")
    if version.estimates_came_first:
        say(f"Estimates came first: {record.folder} has held some. The report will say so.")
    else:
        say(f"The ledger in {record.folder} holds no earlier estimates.")
    if unset := list(_unset_keys(record.plan[PRIMARY])):
        say(
            f"The checklist may ask for {listed(unset)}. These are part of the plan: add any that "
            "you have before the first run, and lock again with a reason."
        )
    say_head(record.folder, record.ledger.head)


def _unset_keys(study: Study) -> Iterator[str]:
    given = {
        "author.purpose": study.author.purpose,
        "author.event_rules_out_exposure": study.author.event_rules_out_exposure,
        "denominators.people": study.denominators.people or study.data.database,
        "denominators.doses": study.denominators.doses or study.pairs or None,
    }
    return (key for key, value in given.items() if value is None)


def unblind_study(study: Path, results: Path, reason: str) -> None:
    with _exclusive_record(study, results) as record:
        change = locking.unblinded(record.lock, record.plan, reason, record.ledger)
        _write(record, change, None)
    say(f"Recorded the reason in {lock_path(study)}. The next run shows the estimates.")
    say_head(record.folder, record.ledger.head)


def say_head(folder: Path, head: str) -> None:
    say(f"Ledger head of {folder.name}: {head}")


@contextmanager
def _exclusive_record(study: Path, results: Path) -> Iterator[RunRecord]:
    record = Project([study], results, "pandoc").record(Layout(results, study.stem))
    with exclusive(record.folder, record.work):
        record.require_ownership()
        catch_up(record.ledger, record.folder, record.work)
        yield record


def _write(record: RunRecord, change: locking.Change, key: Path | None) -> None:
    """The lock comes first. If the ledger then fails, the same command enters it later."""
    lock, event = change
    details = event.details | claim(record.study_file, record.folder)
    event = event.model_copy(update={"details": details})
    events = signed(record.ledger, event, key)
    write_whole(lock_path(record.study_file), lock.content)
    record.ledger.append(*events)
