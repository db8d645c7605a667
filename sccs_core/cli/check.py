"""`sccs check`."""

from pathlib import Path

from sccs_core.analysis.formatted import Formatted, format_data
from sccs_core.checks.diagnostics.run import population_size
from sccs_core.checks.time_groups import warn_of_idle_groups
from sccs_core.cli.console import columns, say, working_on
from sccs_core.cli.pairs import check_pairs
from sccs_core.cli.power_table import power_table, shown_power
from sccs_core.data.database.extraction import extract_for
from sccs_core.errors import SccsError
from sccs_core.release.at_once import shown_counts
from sccs_core.reporting.columns import attrition_columns, case_columns, row_names
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.text import counted


def check_study(path: Path) -> None:
    plan = load_plan(path)
    if plan[PRIMARY].pairs:
        return check_pairs(plan)
    with working_on("Checking the data"):
        extract = extract_for(plan.values()) if plan[PRIMARY].data.database else None
        _show(format_data(plan[PRIMARY], extract))
    problems = []
    for name, study in list(plan.items())[1:]:
        try:
            with working_on(f"Checking {name}"):
                events = len(format_data(study, extract).series.events)
            # Its total, set against the primary one, can give away what is withheld.
            closed = plan[PRIMARY].blind or plan[PRIMARY].small_cells
            say(f"Analysis {name}: {'valid' if closed else counted(events, 'event')}.")
        except SccsError as error:
            problems.append(f"Analysis {name!r}: {error}")
    if problems:
        raise SccsError("\n".join(problems))
    say("The study file and its data are valid.")


def _show(data: Formatted) -> None:
    warn_of_idle_groups(data)
    population_size(data, data.study)
    study, power = data.study, shown_power(data)
    shown = shown_counts(data)
    say(f"{study.title}\n\n{columns(*attrition_columns(shown['attrition']))}\n")
    if study.typed:
        say(columns(*case_columns(shown["cases"])) + "\n")
    if len(power):
        say(power_table(power, row_names(power, study), study))
