"""The audit trail's commands. Each imports its work late, so that `sccs` starts quickly."""

import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sccs_core.cli.console import say, working_on
from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import Layout
from sccs_core.text import counted, listed

if TYPE_CHECKING:
    from sccs_core.audit.bundles.verification import Verification
    from sccs_core.audit.runs.ledger import Ledger
    from sccs_core.audit.runs.run_record import RunRecord
    from sccs_core.study.schema import Study

_STUDY = click.argument("study", type=click.Path(path_type=Path, dir_okay=False))
_PRESENT_FILE = click.Path(path_type=Path, dir_okay=False, exists=True)
_FOLDER = click.Path(path_type=Path, file_okay=False)
_RESULTS = click.option(
    "--results",
    type=_FOLDER,
    default="results",
    show_default=True,
    help="The folder of results, as for `sccs run`. It holds the study's ledger.",
)
_KEY = click.option("--key", type=_PRESENT_FILE, help="Sign the ledger with this SSH key.")


def plain_reason(_: click.Context, __: click.Parameter, reason: str | None) -> str:
    words = " ".join((reason or "").split())
    if reason is not None and not (words and words.isprintable()):
        raise click.BadParameter("it is empty or not plain text. Say why, in a sentence.")
    return words


def _heads(_: click.Context, __: click.Parameter, heads: tuple[str, ...]) -> list[str]:
    if not all(re.fullmatch(r"[0-9a-fA-F]{64}", head.strip()) for head in heads):
        raise click.BadParameter("a head has 64 letters and digits. Give it as it was printed.")
    return [head.strip().lower() for head in heads]


@click.command()
@_STUDY
@click.option("--reason", callback=plain_reason, help="Why a locked plan changes. It is printed.")
@_RESULTS
@_KEY
def lock(study: Path, reason: str, results: Path, key: Path | None) -> None:
    """Fix the plan before any estimate is seen, or record an amendment."""
    from sccs_core.audit.plan.lock import lock_path
    from sccs_core.audit.runs.ledger import Action
    from sccs_core.audit.runs.locking import locked
    from sccs_core.audit.runs.looks import looks_in, monitored_plan
    from sccs_core.study.plan import PRIMARY

    with _record(study, results).taken_over() as record:
        if not (updated := locked(record.lock, record.plan, reason, record.ledger)):
            say(f"The plan is as {lock_path(study)} has it. Nothing was written.")
            return
        version, amendments = updated.versions[-1], len(updated.versions) - 1
        is_amended = 0 < len(record.lock.versions) < len(updated.versions)
        action = Action.AMEND if is_amended else Action.LOCK
        record.write_lock(updated, action, reason, key, plan=version.sha256)
    done = f"Recorded amendment {amendments}" if is_amended else "Locked"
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
    if (looks := looks_in(record.ledger.entries)) and looks[-1].plan != monitored_plan(
        version.plan
    ):
        say("The looks were taken under another plan. This one allows no further look.")
    say_head(record.ledger)


def _unset_keys(study: "Study") -> Iterator[str]:
    doses_table = study.denominators.doses_table
    given = {
        "author.purpose": study.author.purpose,
        "author.event_rules_out_exposure": study.author.event_rules_out_exposure,
        "denominators.people": study.denominators.people or study.data.database,
        "denominators.doses": study.denominators.doses or doses_table or study.pairs or None,
    }
    return (key for key, value in given.items() if value is None)


@click.command()
@_STUDY
@click.option("--reason", callback=plain_reason, required=True, help="Why. It is printed.")
@_RESULTS
def unblind(study: Path, reason: str, results: Path) -> None:
    """Show a blinded study's estimates, whatever its diagnostics say."""
    from sccs_core.audit.plan.lock import lock_path
    from sccs_core.audit.runs.ledger import Action
    from sccs_core.audit.runs.locking import unblinded

    with _record(study, results).taken_over() as record:
        updated = unblinded(record.lock, record.plan, reason, record.ledger)
        withheld = {}
        if record.ledger.latest(Action.LOOK):
            from sccs_core.audit.looks.taking import disclosure

            withheld = disclosure(record, Path(Layout(results, study.stem).counted_events))
        record.write_lock(updated, Action.UNBLIND, reason, None, **withheld)
    say(f"Recorded the reason in {lock_path(study)}. The next run shows the estimates.")
    say_head(record.ledger)


@click.command()
@_STUDY
@click.option(
    "--as-of",
    required=True,
    metavar="DAY",
    help="The last day that the extract covers: a date, or a day number if the data have those.",
)
@click.option("--reason", callback=plain_reason, help="A note on this look, for the ledger.")
@_RESULTS
def look(study: Path, as_of: str, reason: str, results: Path) -> None:
    """Test the growing data of a monitored study, and record the look for good."""
    from sccs_core.cli.look import look_at
    from sccs_core.study.units import calendar_day

    try:
        day = calendar_day(as_of)
    except ValueError as error:
        raise SccsError(f"--as-of: {error}, or a day number if the data have those.") from None
    with _record(study, results).taken_over() as record:
        look_at(record, day, Path(Layout(results, study.stem).counted_events), reason)
    say_head(record.ledger)


@click.command()
@click.argument("path", type=click.Path(path_type=Path))
@click.option(
    "--head", "heads", multiple=True, callback=_heads, help="A ledger head that you kept."
)
@click.option("--signers", type=_PRESENT_FILE, help="OpenSSH's file of the signers whom you trust.")
def verify(path: Path, heads: list[str], signers: Path | None) -> None:
    """Check that a study's results folder or a bundle is unchanged."""
    from sccs_core.audit.bundles.archive import opened
    from sccs_core.audit.bundles.verification import Verification

    with working_on("Verifying"), opened(path) as files:
        findings = Verification(files, path, heads, signers)
    if findings.problems:
        _say_problems(findings)
        sys.exit(1)
    say(f"{path} is verified.")
    _say_each("  ", findings.confirmed)
    _say_each("Not checked: ", findings.unchecked)
    say(f"Ledger head: {findings.entries[-1].sha256}")
    if not heads and not signers:
        say("A ledger that was rewritten as a whole would pass. To rule that out, give --head.")


@click.command()
@_STUDY
@click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The archive to write.  [default: STUDY.crate.zip]",
)
@click.option("--with-data", is_flag=True, help="Put in the patient-level data too.")
@click.option("--reason", callback=plain_reason, help="What the bundle is for, for the ledger.")
@_RESULTS
@_KEY
def bundle(
    study: Path, output: Path | None, with_data: bool, reason: str, results: Path, key: Path | None
) -> None:
    """Write one archive from which a reviewer can check and rebuild the study."""
    from sccs_core.audit.bundles.bundle import write_bundle
    from sccs_core.audit.runs.manifest import MANIFEST
    from sccs_core.audit.runs.processes import exclusive
    from sccs_core.audit.runs.run_record import RunRecord
    from sccs_core.study.plan import load_plan

    layout, output = Layout(results, study.stem), output or Path(f"{study.stem}.crate.zip")
    folder, work = layout.folders
    if not (folder / MANIFEST).exists():
        raise SccsError(
            f"{folder} holds no finished run. Run the study first, or name its results with "
            "--results."
        )
    if output.exists():
        raise SccsError(f"{output} exists. Remove it, or choose another --output.")
    if output.resolve().is_relative_to(folder.resolve()):
        raise SccsError(f"{folder} holds the results alone. Choose an --output outside it.")
    extract = Path(layout.extract) if with_data else None
    with exclusive(folder, work), working_on("Writing the bundle"):
        record = RunRecord(study.absolute(), load_plan(study.absolute()), folder, work)
        write_bundle(record, output, Path(layout.bundle_scratch), extract, reason, key)
    say(f"Wrote {output}. It holds {'' if with_data else 'no '}patient-level data.")
    say_head(record.ledger)
    say("Send the head to the reviewer by another route than the bundle.")


@click.command()
@click.argument("bundle", type=click.Path(path_type=Path))
@click.option(
    "--data",
    type=click.Path(path_type=Path, exists=True),
    multiple=True,
    help="Your copy of a data file, or a folder that holds them. Repeat it for several.",
)
@click.option(
    "--connection-variable",
    metavar="NAME",
    help="The environment variable with your connection string, for a study of a server.",
)
@click.option(
    "--output",
    type=_FOLDER,
    default="reproduced",
    show_default=True,
    help="A new folder to run in.",
)
@click.option(
    "--bundled-code",
    is_flag=True,
    help="Run the bundle's code and its author's notebook. Only if you trust them.",
)
@click.option("--cores", type=click.IntRange(min=1), help="How many cores to use.  [default: all]")
def reproduce(
    bundle: Path,
    data: tuple[Path, ...],
    connection_variable: str | None,
    output: Path,
    bundled_code: bool,
    cores: int | None,
) -> None:
    """Run a bundle's study again, and compare every output."""
    from sccs_core.audit.bundles import reproduction
    from sccs_core.audit.bundles.agreement import TOLERANCE
    from sccs_core.audit.bundles.archive import CODE, PATIENT_LEVEL, opened
    from sccs_core.audit.bundles.verification import Verification

    folder = output.resolve()
    if folder.exists() and any(folder.iterdir()):
        raise SccsError(f"{output} is not empty. Remove it, or choose another --output.")
    if folder.is_relative_to(bundle.resolve()):
        raise SccsError(f"{output} is within the bundle. Choose an --output outside it.")
    with opened(bundle) as files:
        findings = Verification(files, bundle)
        if not findings.is_bundle:
            raise SccsError(f"{bundle} is not a bundle. `sccs bundle` writes one.")
        if findings.problems or not findings.manifest:
            _say_problems(findings)
            say("Nothing was run.")
            sys.exit(1)
        # The study is set up beside its data, which the bundle can hold.
        private = folder / PATIENT_LEVEL
        private.mkdir(parents=True)
        try:
            staged = reproduction.stage(
                files, findings.manifest, private, data, connection_variable, bundled_code
            )
        except (SccsError, OSError):
            # The same command, once it is put right, has to find the folder empty.
            shutil.rmtree(private)
            raise
        if bundled_code:
            files.unpack(folder, *files.under(CODE))
            staged.environment["PYTHONPATH"] = str(folder / CODE)
        reproduction.carry_over_looks(findings.entries, staged, folder)
        results = reproduction.rerun(staged, findings.manifest, folder, str(cores or "all"))
        verdicts = reproduction.compare(
            files, findings.manifest, results, not staged.unrun_notebook
        )
        circumstances = list(reproduction.circumstances(files, findings.manifest, staged, results))
    differing, agreeing = verdicts[reproduction.DIFFERING], verdicts[reproduction.AGREEING]
    subject = "The study's tables were" if staged.unrun_notebook else "The study was"
    say(f"{subject} {'not ' if differing else ''}reproduced.")
    for verdict, names in verdicts.items():
        say(f"\n{verdict}: {counted(len(names), 'file')}")
        _say_each("  ", names)
    say(f"\nThe tolerance: {TOLERANCE}\n" if agreeing or differing else "")
    _say_each("", circumstances)
    say(f"The new results are in {results}.")
    sys.exit(1 if differing else 0)


def _record(study: Path, results: Path) -> "RunRecord":
    from sccs_core.pipeline.project import Project

    return Project([study], results, "pandoc").record(Layout(results, study.stem))


def say_head(ledger: "Ledger") -> None:
    say(f"Ledger head of {ledger.folder.name}: {ledger.head}")


def _say_problems(findings: "Verification") -> None:
    say(f"{findings.path} failed verification, with {counted(len(findings.problems), 'problem')}:")
    _say_each("  - ", findings.problems)
    _say_each("Not checked: ", findings.unchecked)


def _say_each(start: str, lines: Sequence[str]) -> None:
    """A name from an archive must not be able to start a line of its own."""
    for line in lines:
        say(start + " ".join(line.splitlines()))
