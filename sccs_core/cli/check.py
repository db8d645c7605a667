"""`sccs check`."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from sccs_core.analysis.description.columns import read_described
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.analysis.scan import eligible_time
from sccs_core.api.interactive import released_counts
from sccs_core.audit.plan.timing import warn_about_lock
from sccs_core.cli.code_lists import show_codes
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.cli.pairs import Screen
from sccs_core.cli.table_steps import show_steps
from sccs_core.collected_warnings import warnings_sent_to
from sccs_core.diagnostics.context import feasibility, population_size
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError
from sccs_core.estimation.effects import every_scope
from sccs_core.prepare.cases import read_once
from sccs_core.report.authors_files import check_report
from sccs_core.report.columns import (
    Columns,
    attrition_columns,
    case_columns,
    pair_windows,
    row_names,
)
from sccs_core.report.label_keys import check_labels
from sccs_core.results.release.pairs import pair_rows
from sccs_core.results.withholding import blank
from sccs_core.sources.doses_table import DosesGiven
from sccs_core.sources.extracts import AnyExtract, extract_of
from sccs_core.sources.omop.concepts import concept_counts, missed_records
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.headline import as_in_results
from sccs_core.study.sections.pairs import reported_pairs
from sccs_core.text import counted
from sccs_core.wording import numbers


def check_study(path: Path) -> None:
    with warnings_told_once() as lines:
        plan, problems = load_plan(path), []
        primary = plan[PRIMARY]
        warn_about_lock(path, plan)
        check_report(primary)
        check_labels(plan)
        if not primary.data.is_extracted:
            read_described(primary, primary.report.describe)
        if primary.denominators.doses_table:
            DosesGiven(primary).check_against(plan.values())
        for name, study in plan.items():
            with warnings_sent_to(partial(lines.show, analysis=None if name == PRIMARY else name)):
                warn_about_study_file(study)
        with working_on("Checking the pairs" if primary.pairs else "Checking the data"):
            extract = extract_of(plan)
            if isinstance(extract, DatabaseExtract):
                for message in missed_records(plan.values(), extract):
                    lines.show(message, analysis=None)
            elif extract:
                read_described(primary, primary.report.describe, extract)
            if primary.pairs:
                for name, study in plan.items():
                    problems += _check_pairs(name, study, extract)
            else:
                run = AnalysisRun(primary, read_once(primary, extract))
                _check_primary(run)
                problems += _check_headline(PRIMARY, plan, run)
        for name in () if primary.pairs else list(plan)[1:]:
            with warnings_sent_to(partial(lines.show, analysis=name)):
                problems += _check_analysis(name, plan, extract)
    if problems:
        raise SccsError("\n".join(problems))
    say("The study file and its data are valid.")


def _check_primary(run: AnalysisRun) -> None:
    warn_about_data(run.data)
    population_size(run.data, run.study)
    if run.study.scan:
        eligible_time(run.study, run.source)
    study, power, counts = run.study, _released_power(run), released_counts(run)
    say(f"{study.title}\n\n{columns(*attrition_columns(counts['attrition']))}\n")
    show_steps(run.source, study)
    show_codes(counts["codes"], study)
    if study.typed:
        say(columns(*case_columns(counts["cases"])) + "\n")
    if len(power):
        say(_power_table(power, row_names(power, study), study))


def _check_analysis(name: str, plan: Plan, extract: AnyExtract | None) -> list[str]:
    """Check a further analysis, and give its fault if it has one."""
    study, primary = plan[name], plan[PRIMARY]
    # Its counts, set against the primary analysis's, can give away what is withheld.
    shows_counts = not (primary.blind or primary.small_cells)
    try:
        with working_on(f"Checking {name}"):
            run = AnalysisRun(study, read_once(study, extract))
            events = len(run.data.series.events)
    except SccsError as error:
        return [f"Analysis {name!r}: {error}"]
    if shows_counts:
        warn_about_data(run.data)
    say(f"Analysis {name}: {counted(events, 'event') if shows_counts else 'valid'}.")
    if shows_counts:
        show_steps(run.source, study, primary)
    return _check_headline(name, plan, run)


def _check_headline(name: str, plan: Plan, run: AnalysisRun) -> list[str]:
    """Only the data tell which doses, levels, subgroups and undeclared types there are."""
    findings = enumerate(plan[PRIMARY].headline, start=1)
    numbered = {number: finding for number, finding in findings if finding.analysis == name}
    if not numbered or not len(run.data.series.events):
        return []
    effects = [
        effect.labels()
        for scope in every_scope(run.data)
        for effect in (*scope.exposure_effects(), *scope.quantity_effects())
    ]
    return [
        f"Entry {number} of headline names no estimate, since the data have no such dose, level, "
        "subgroup or event type. Correct it, or remove that key."
        for number, finding in numbered.items()
        if not any(map(as_in_results(finding, run.study).names, effects))
    ]


def _check_pairs(name: str, study: Study, extract: AnyExtract | None) -> list[str]:
    """Check one analysis of a screen, and give its faults."""
    screen = Screen(study, extract)
    by_pair = []
    for pair, run in screen:
        by_pair.append(pair_rows(pair, _released_power(run)))
        if run.study.scan and pair in reported_pairs(study).values():
            eligible_time(run.study, run.source)
    if name != PRIMARY:
        return [f"Analysis {name!r}, {problem}" for problem in screen.problems()]
    if by_pair:
        say(f"{study.title}\n")
        # A screen's rules for small counts do not cover these, which are of all its outcomes.
        if isinstance(extract, DatabaseExtract) and not study.small_cells:
            show_codes(pd.DataFrame(list(map(vars, concept_counts(study, extract)))), study)
        if len(power := pd.concat(by_pair)):
            say(_power_table(power, pair_windows(power), study))
        show_steps(screen.source, study)
    return screen.problems()


def _released_power(run: AnalysisRun) -> pd.DataFrame:
    """What each risk window can detect, without what would give away a small count."""
    power = feasibility(run.data, run.study.diagnostics)
    if power.empty or not run.study.small_cells:
        return power
    counts = released_counts(run, is_blinded=run.study.blind)["counts"]
    power = power.drop(columns=["cases", "person_days"]).merge(counts, "left")
    power = blank(power, ["expected_events", "detectable"], power["cases"].isna())
    # These rows are of fewer cases than the released counts, perhaps by a small number.
    return blank(power, ["cases", "person_days"], power["always_exposed"] > 0)


def _power_table(power: pd.DataFrame, names: Columns, study: Study) -> str:
    figures: dict[str, Iterable[str]] = {
        "Cases": map(numbers.whole, power["cases"]),
        "Person-days": map(numbers.whole, power["person_days"]),
        "Expected events": [numbers.fixed(value, 1) for value in power["expected_events"]],
        "Detectable RI": map(numbers.ratio, power["detectable"]),
    }
    of_time = "follow the background rates" if study.backgrounds else "leave out the effect of age"
    left_out = ""
    if power["always_exposed"].any():
        figures["Always in window"] = [_left_out(count, study) for count in power["always_exposed"]]
        left_out = (
            "Cases who spent all their observed time in a window say nothing about it, so the\n"
            "other figures of its row leave them out.\n"
        )
    return (
        f"{columns(names, figures)}\n\n"
        "Expected events assume no effect. The detectable relative incidence (RI) has 80% power\n"
        f"in a two-sided test at {numbers.percent(1 - study.inference.level)}. "
        f"Both {of_time}.\n{left_out}"
    )


def _left_out(count: int, study: Study) -> str:
    return numbers.NOTHING if count and study.small_cells else numbers.whole(count)
