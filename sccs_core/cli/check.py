"""`sccs check`."""

from pathlib import Path

from sccs_core.analysis.formatted import Formatted, format_data
from sccs_core.analysis.results import combined
from sccs_core.analysis.stages import describe
from sccs_core.checks.diagnostics.run import population_size
from sccs_core.checks.feasibility import feasibility
from sccs_core.checks.time_groups import warn_of_idle_groups
from sccs_core.cli.console import columns, say, working_on
from sccs_core.data.database.extraction import extract_for
from sccs_core.errors import SccsError
from sccs_core.release import released
from sccs_core.release.withholding import blank
from sccs_core.reporting import numbers
from sccs_core.reporting.columns import attrition_columns, case_columns, row_names
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.text import counted


def check_study(path: Path) -> None:
    plan = load_plan(path)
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
    study, power = data.study, feasibility(data)
    shown = released(combined([(PRIMARY, describe(data))]), study, is_blinded=False)
    say(f"{study.title}\n\n{columns(*attrition_columns(shown['attrition']))}\n")
    if study.typed:
        say(columns(*case_columns(shown["cases"])) + "\n")
    if power.empty:
        return
    power = power.drop(columns=["cases", "person_days"]).merge(shown["counts"], "left")
    power = blank(power, ["expected_events", "detectable"], power["cases"].isna())
    figures = {
        "Cases": map(numbers.whole, power["cases"]),
        "Person-days": map(numbers.whole, power["person_days"]),
        "Expected events": [numbers.fixed(value, 1) for value in power["expected_events"]],
        "Detectable RI": map(numbers.ratio, power["detectable"]),
    }
    say(columns(row_names(power, study), figures))
    say(
        "\nExpected events assume no effect. The detectable relative incidence (RI) has 80% power\n"
        f"in a two-sided test at {numbers.percent(1 - study.inference.level)}. "
        "Both leave out the effect of age.\n"
    )
