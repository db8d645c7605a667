"""`sccs check`."""

from functools import partial
from pathlib import Path

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.api.interactive import released_counts
from sccs_core.audit.plan.notices import warn_about_lock
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.cli.pairs import check_pairs
from sccs_core.cli.power_table import power_table, released_power
from sccs_core.collected_warnings import WarningLines, warnings_sent_to
from sccs_core.diagnostics.context import population_size
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError
from sccs_core.report.columns import attrition_columns, case_columns, row_names
from sccs_core.sources.omop.extraction import extract_for
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.text import counted


def check_study(path: Path) -> None:
    with warnings_told_once() as lines:
        plan = load_plan(path)
        warn_about_lock(path, plan)
        for name, study in plan.items():
            with warnings_sent_to(partial(lines.show, analysis=None if name == PRIMARY else name)):
                warn_about_study_file(study)
        if plan[PRIMARY].pairs:
            check_pairs(plan)
        else:
            _check_analyses(plan, lines)


def _check_analyses(plan: Plan, lines: WarningLines) -> None:
    with working_on("Checking the data"):
        extract = extract_for(plan.values()) if plan[PRIMARY].data.database else None
        _show(AnalysisRun(plan[PRIMARY], extract))
    # Another analysis's counts, set against the primary one's, can give away what is withheld.
    closed = plan[PRIMARY].blind or plan[PRIMARY].small_cells
    problems = []
    for name, study in list(plan.items())[1:]:
        try:
            with (
                working_on(f"Checking {name}"),
                warnings_sent_to(partial(lines.show, analysis=name)),
            ):
                data = AnalysisRun(study, extract).data
                if not closed:
                    warn_about_data(data)
            events = len(data.series.events)
            say(f"Analysis {name}: {'valid' if closed else counted(events, 'event')}.")
        except SccsError as error:
            problems.append(f"Analysis {name!r}: {error}")
    if problems:
        raise SccsError("\n".join(problems))
    say("The study file and its data are valid.")


def _show(run: AnalysisRun) -> None:
    warn_about_data(run.data)
    population_size(run.data, run.study)
    study, power, shown = run.study, released_power(run), released_counts(run)
    say(f"{study.title}\n\n{columns(*attrition_columns(shown['attrition']))}\n")
    if study.typed:
        say(columns(*case_columns(shown["cases"])) + "\n")
    if len(power):
        say(power_table(power, row_names(power, study), study))
