"""`sccs check` and `sccs fit` on a study of many pairs."""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from sccs_core.analysis.pairs.calibration import calibrated_screen
from sccs_core.analysis.pairs.screen import screen_pair
from sccs_core.analysis.runner import (
    AnalysisFailedError,
    AnalysisRun,
)
from sccs_core.audit.plan.lock import Lock
from sccs_core.cli.console import columns, say, working_on
from sccs_core.cli.power_table import power_table, released_power
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.errors import SccsError
from sccs_core.frames import Results, stacked
from sccs_core.prepare.cases import read_once
from sccs_core.report.columns import estimate_columns, status_reasons
from sccs_core.report.pair_rows import pair_names, window_names
from sccs_core.results.release import for_release
from sccs_core.results.release.pairs import pair_rows
from sccs_core.results.storage import combined, write_csv
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.extraction import extract_for
from sccs_core.study.plan import PRIMARY, PairStudies, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair
from sccs_core.text import counted

_MAX_PROBLEMS = 20


class Screen:
    """A study's pairs with their data, one at a time. The faulty ones are set aside."""

    def __init__(self, study: Study, extract: DatabaseExtract | None = None) -> None:
        self.studies, self.source = PairStudies(study), read_once(study, extract)
        self.faulty: dict[Pair, str] = {}

    def __iter__(self) -> Iterator[tuple[Pair, AnalysisRun]]:
        for pair in self.studies.pairs:
            run = AnalysisRun(self.studies[pair], self.source)
            try:
                _ = run.data
            except SccsError as error:
                self.faulty[pair] = str(error)
            else:
                yield pair, run

    def problems(self) -> list[str]:
        """Each once, with the first pair that has it."""
        by_cause: dict[str, list[Pair]] = {}
        for pair, cause in self.faulty.items():
            by_cause.setdefault(cause, []).append(pair)
        lines = [
            f"{first.name}, and {counted(len(rest), 'more pair')}: {cause}"
            if rest
            else f"{first.name}: {cause}"
            for cause, (first, *rest) in by_cause.items()
        ]
        if (more := len(lines) - _MAX_PROBLEMS) > 0:
            return [*lines[:_MAX_PROBLEMS], f"There are {more:,} more such faults."]
        return lines

    def warn_of_faults(self) -> None:
        if len(self.faulty) == len(self.studies.pairs):
            raise SccsError("\n".join(self.problems()))
        for problem in self.problems():
            say(f"Warning: {problem}", err=True)


def check_pairs(plan: Plan) -> None:
    problems = []
    with working_on("Checking the pairs"):
        extract = extract_for(plan.values()) if plan[PRIMARY].data.database else None
        for name, study in plan.items():
            screen = Screen(study, extract)
            power = [pair_rows(pair, released_power(run)) for pair, run in screen]
            if name == PRIMARY and power:
                _show_power(study, pd.concat(power))
            prefix = "" if name == PRIMARY else f"Analysis {name!r}, "
            problems += [prefix + problem for problem in screen.problems()]
    if problems:
        raise SccsError("\n".join(problems))
    say("The study file and its data are valid.")


def _show_power(study: Study, power: pd.DataFrame) -> None:
    say(f"{study.title}\n")
    if len(power):
        say(power_table(power, pair_names(power) | window_names(power), study))


def released_pairs(path: Path, study: Study, screen: Screen) -> Results:
    """The primary analysis's tables. Only blinding needs the checks, which are slow."""
    overridden = bool(Lock.beside(path).unblinding_reason)
    is_gated = study.blind and not overridden
    parts = {pair: screen_pair(pair, run, with_diagnostics=is_gated) for pair, run in screen}
    screen.warn_of_faults()
    for pair in screen.faulty:
        run = AnalysisRun(screen.studies[pair], load=_refuse_faulty_data)
        parts[pair] = screen_pair(pair, run, with_diagnostics=is_gated)
    results = combined([(PRIMARY, stacked(parts[pair] for pair in screen.studies.pairs))])
    results = calibrated_screen(results, {PRIMARY: study}) if is_gated else results
    return for_release(results, study, overridden)


def _refuse_faulty_data() -> AnalysisData:
    raise AnalysisFailedError("bad_input", "Its data are faulty. `sccs check` shows how.")


def fit_pairs(path: Path, study: Study, csv: bool) -> None:
    with working_on("Fitting the pairs"):
        rows = released_pairs(path, study, Screen(study))["estimates"]
    note = "`sccs run` gives each pair's attrition and checks, and calibrates by any controls."
    if csv:
        write_csv(rows, sys.stdout)
    else:
        names = pair_names(rows) | window_names(rows)
        say(f"{study.title}\n\n{columns(names, estimate_columns(rows, study))}")
        for status, reason in status_reasons(rows):
            say(f"\n{status}. {reason}")
    say(f"\nThese estimates are not calibrated. {note}", err=csv)
