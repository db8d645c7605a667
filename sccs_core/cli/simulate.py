"""`sccs simulate`."""

import os
import sys
from pathlib import Path

from sccs_core.cli.console import columns, say, working_on
from sccs_core.errors import SccsError
from sccs_core.report.columns import PERFORMANCE_NOTE, failure_notes, performance_columns
from sccs_core.results.storage import write_csv
from sccs_core.simulation.files import write_extract
from sccs_core.simulation.performance import performance
from sccs_core.simulation.replicates import run_replicates
from sccs_core.simulation.simulator import Simulator
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.text import counted


def write_simulated(path: Path, overwrite: bool) -> None:
    plan = load_plan(path)
    with working_on("Simulating"):
        tables = Simulator(plan).tables()
        write_extract(plan[PRIMARY], tables, overwrite)
    _warn_of_no_effect(plan)
    for file, table in tables.items():
        say(f"Wrote {os.path.normpath(file)}: {counted(len(table), 'row')}.")


def report_performance(path: Path, replicates: int, csv: bool) -> None:
    plan = load_plan(path)
    with working_on(f"Simulating and fitting {replicates:,} times"):
        estimates = run_replicates(plan, range(1, replicates + 1))
    primary = estimates[estimates["analysis"] == PRIMARY]
    if (primary["status"] == "bad_input").all():
        raise SccsError(f"No replicate could be analysed. {primary['reason'].iloc[0]}")
    summary = performance(plan, estimates)
    _warn_of_no_effect(plan)
    if csv:
        write_csv(summary, sys.stdout)
        return
    say(f"{plan[PRIMARY].title}: {replicates:,} replicates from seed {plan[PRIMARY].seed}")
    for name, rows in summary.groupby("analysis", sort=False):
        say(f"\nAnalysis {name}\n\n{columns(*performance_columns(rows))}")
    say(f"\n{PERFORMANCE_NOTE}")
    for name, reason in failure_notes(summary):
        say(f"\n{name}. {reason}")


def _warn_of_no_effect(plan: Plan) -> None:
    settings = plan[PRIMARY].simulation
    risks = [settings.events, *settings.types.values()] if settings else []
    if not any(risk.effects for risk in risks):
        say("No exposure has a true effect. Give one under simulation.events.effects.", err=True)
