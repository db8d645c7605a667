"""`sccs run`: the workflow, from anywhere."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from sccs_core.audit.runs.guard import exclusive
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.processes import Stopped, end_with_launcher, supervised
from sccs_core.audit.runs.run_record import catch_up
from sccs_core.cli.console import say
from sccs_core.cli.lock import say_head
from sccs_core.errors import SccsError, full_disk, unwritable
from sccs_core.pipeline.layout import PROBLEM_SUFFIX, Index, Layout
from sccs_core.pipeline.project import Project
from sccs_core.resources import ROOT
from sccs_core.study.plan import PRIMARY

_JOB = re.compile(r"Job \d+: (.*)")
_TOTAL = re.compile(r"total\s+(\d+)")
# Snakemake counts the targets as jobs, but they do no work.
_TARGET = re.compile(r"(all|intervals)\s+1$")
_DRY_RUN = {"-n", "--dry-run", "--dryrun"}
_REFUSED = {
    **dict.fromkeys(("--configfile", "--configfiles"), "replace this command's own settings"),
    **dict.fromkeys(("--immediate-submit", "--is"), "keep the run out of the ledger"),
}


def run_studies(
    arguments: Sequence[str],
    results: Path,
    cores: str,
    renderer: str,
    formats: Sequence[str],
    intervals: bool,
    reason: str,
) -> int:
    end_with_launcher()
    studies, options = _split(arguments)
    if not re.fullmatch(r"all|[1-9]\d*", cores):
        raise SccsError(f"--cores is {cores!r}. Give a number from 1, or all.")
    project = Project(studies, results, renderer, formats)
    # Snakemake works inside the results folder, so its own records travel with the results.
    (results / "_work").mkdir(parents=True, exist_ok=True)
    for study in project.plans:
        _prepare(project, study, is_dry_run=bool(_DRY_RUN & set(options)))
    settings = {
        "studies": list(map(str, project.files.values())),
        "results": ".",
        # A cluster's node must not choose again.
        "renderer": project.renderer,
        "formats": project.formats,
        "reason": reason,
    }
    with tempfile.TemporaryDirectory(dir=results.absolute() / "_work") as scratch:
        config = Path(scratch) / "config.json"
        config.write_text(json.dumps(settings))
        targets = ["all", "intervals"] if intervals else ["all"]
        command = [sys.executable, "-P", "-m", "snakemake", *targets]
        command += ["--snakefile", str(ROOT / "Snakefile"), "--configfile", str(config)]
        command += ["--workflow-profile", str(ROOT / "profiles" / "default")]
        # Snakemake's lock would outlive a killed run. The audit trail holds one that does not.
        command += ["--nolock"]
        command += ["--directory", str(results.absolute()), "--cores", cores, *options]
        try:
            code, transcript = _with_full_output(command) if options else _with_progress(command)
        except Stopped:
            _enter_interruption(project)
            say("The run was stopped. The same command finishes what is missing.", err=True)
            raise
    if code:
        return _explain_failure(project, code, transcript)
    if not options:
        _say_where(project, intervals)
    return 0


def _prepare(project: Project, study: str, is_dry_run: bool) -> None:
    """Say what stands in the way before Snakemake starts, and clear the last run's messages."""
    record = project.record(Layout(project.results, study))
    with nullcontext() if is_dry_run else exclusive(record.folder, record.work):
        record.require_ownership()
        for problem in _problem_files(project, study):
            problem.unlink()


def _enter_interruption(project: Project) -> None:
    """If this fails, the next command makes the entry."""
    for study in project.plans:
        folder, work = Layout(project.results, study).folders
        with suppress(SccsError, OSError), exclusive(folder, work):
            catch_up(Ledger(folder), folder, work)


def _split(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The study files, and what is meant for Snakemake."""
    studies: list[Path] = []
    options: list[str] = []
    for argument in arguments:
        is_yaml = argument.lower().endswith((".yaml", ".yml"))
        is_profile = options[-1:] in (["--profile"], ["--workflow-profile"])
        if harm := _REFUSED.get(argument.partition("=")[0]):
            raise SccsError(f"{argument.partition('=')[0]} would {harm}. Leave it out.")
        if not argument.startswith("-") and (not options or (is_yaml and not is_profile)):
            studies.append(Path(argument))
        else:
            options.append(argument)
    if not studies:
        raise SccsError("No study file was given. Write: sccs run STUDY.yaml")
    return studies, options


def _with_full_output(command: list[str]) -> tuple[int, str]:
    with supervised(command) as process:
        return process.wait(), ""


def _with_progress(command: list[str]) -> tuple[int, str]:
    """Show one line for each step, and keep the rest of Snakemake's output for a failure."""
    lines, started, total = [], 0, "?"
    with supervised(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            lines.append(line)
            if match := _TOTAL.match(line):
                total = str(int(match[1]) - len(list(filter(_TARGET.match, lines))))
            elif match := _JOB.match(line):
                started += 1
                say(f"[{started}/{total}] {match[1]}", err=True)
            elif line.startswith("Nothing to be done"):
                say("Nothing has changed since the last run.", err=True)
            elif line.startswith("Warning: "):
                say(line.rstrip(), err=True)
    return process.returncode, "".join(lines)


def _problem_files(project: Project, study: str) -> list[Path]:
    return sorted(Path(Layout(project.results, study).log("")).rglob(f"*{PROBLEM_SUFFIX}"))


def _explain_failure(project: Project, code: int, transcript: str) -> int:
    if message := full_disk(transcript) or unwritable(transcript):
        raise SccsError(message)
    if not any(_problem_files(project, study) for study in project.plans):
        say(transcript, err=True)
        return code
    for study in project.plans:
        problems = dict.fromkeys(path.read_text("utf-8") for path in _problem_files(project, study))
        for problem in problems:
            say(f"Error in {project.files[study].name}: {problem}", err=True)
        reports = map(Path, Layout(project.results, study).reports())
        for report in filter(Path.exists, reports):
            say(
                f"{report} is from an earlier run." if problems else f"Report: {report}",
                err=bool(problems),
            )
    return 2


def _say_where(project: Project, intervals: bool) -> None:
    for report in project.reports():
        say(f"Report: {report}")
    for layout in project.layouts():
        say(f"Tables: {layout.released('tables')}")
    index = Index(project.results, project.reports(with_pairs=False))
    if index.targets():
        say(f"Index: {index.page}")
    for study, plan in project.plans.items() if intervals else ():
        if plan[PRIMARY].pairs and not plan[PRIMARY].pair_reports:
            say(f"{study} has no intervals. To export a pair's, name it under pair_reports.")
    for table in project.interval_tables() if intervals else ():
        say(f"Intervals (patient-level data): {table}")
    for study in project.plans:
        released, _ = Layout(project.results, study).folders
        say_head(released, Ledger(released).head)
