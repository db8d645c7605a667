"""`sccs run`: the workflow, from anywhere."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.processes import Stopped, end_with_launcher, exclusive, supervised
from sccs_core.audit.runs.run_record import catch_up
from sccs_core.cli.audit_commands import say_head
from sccs_core.cli.console import say
from sccs_core.errors import SccsError, full_disk, unwritable
from sccs_core.pipeline.layout import PROBLEM_SUFFIX, STILL_AT_WORK, Index, Layout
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
    layouts = [Layout(results, study) for study in project.plans]
    # Say what stands in the way before Snakemake starts, and clear the last run's messages.
    for layout in layouts:
        with nullcontext() if _DRY_RUN & set(options) else exclusive(*layout.folders):
            project.record(layout).require_ownership()
            for problem in _problem_files(layout):
                problem.unlink()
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
            for folder, work in (layout.folders for layout in layouts):
                # If this fails, the next command enters the interruption.
                with suppress(SccsError, OSError), exclusive(folder, work):
                    catch_up(Ledger(folder), work)
            say("The run was stopped. The same command finishes what is missing.", err=True)
            raise
    if code:
        return _explain_failure(project, layouts, code, transcript)
    if not options:
        _say_where(project, intervals)
        for layout in layouts:
            say_head(Ledger(Path(layout.released())))
    return 0


def _split(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The study files, and what is meant for Snakemake."""
    studies: list[Path] = []
    options: list[str] = []
    for argument in arguments:
        is_yaml = argument.lower().endswith((".yaml", ".yml"))
        is_profile = options[-1:] in (["--profile"], ["--workflow-profile"])
        if (flag := argument.partition("=")[0]) in _REFUSED:
            raise SccsError(f"{flag} would {_REFUSED[flag]}. Leave it out.")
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
            elif line.startswith(("Warning: ", STILL_AT_WORK)):
                say(line.rstrip(), err=True)
    return process.returncode, "".join(lines)


def _problem_files(layout: Layout) -> list[Path]:
    return sorted(Path(layout.log("")).rglob(f"*{PROBLEM_SUFFIX}"))


def _explain_failure(project: Project, layouts: list[Layout], code: int, transcript: str) -> int:
    if message := full_disk(transcript) or unwritable(transcript):
        raise SccsError(message)
    if not any(map(_problem_files, layouts)):
        say(transcript, err=True)
        return code
    for layout in layouts:
        problems = dict.fromkeys(path.read_text("utf-8") for path in _problem_files(layout))
        for problem in problems:
            say(f"Error in {project.files[layout.study].name}: {problem}", err=True)
        for report in filter(Path.exists, map(Path, layout.reports())):
            if problems:
                say(f"{report} is from an earlier run.", err=True)
            else:
                say(f"Report: {report}")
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
