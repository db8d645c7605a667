"""The rule that fits a share of a study's pairs. Imports are late, as in `steps`."""

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.errors import SccsError
from sccs_core.pipeline.job_warnings import kept_warnings
from sccs_core.pipeline.jobs.database import read_extract
from sccs_core.pipeline.jobs.fits import log_crash, logged_failure
from sccs_core.pipeline.stage_files import read_plan, write_stage
from sccs_core.study.pair_studies import PairStudies
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair, pairs_of
from sccs_core.text import batches, counted

if TYPE_CHECKING:
    import pandas as pd

    from sccs_core.design.analysis_data import AnalysisData
    from sccs_core.frames import Results
    from sccs_core.prepare.cases import LoadedData
    from sccs_core.sources.omop.extract import DatabaseExtract


def pair_jobs(plan: Plan) -> list[Sequence[tuple[str, Pair]]]:
    """About as many jobs as each has fits: a few pairs still spread, and thousands stay cheap."""
    fits = [(name, pair) for name, study in plan.items() for pair in pairs_of(study)]
    return batches(fits, math.isqrt(len(fits)) + 1) if fits else []


def fit_pairs(plan_file: Path, output: Path, extract: Path | None = None) -> None:
    """The output is named by its place among the jobs."""
    from sccs_core.diagnostics.likely_mistakes import warn_about_study_file
    from sccs_core.frames import stacked

    plan, job = read_plan(plan_file), int(output.stem.rpartition("-")[2])
    share, extracted, parts = pair_jobs(plan)[job - 1], read_extract(extract), {}
    for name in dict.fromkeys(name for name, _ in share):
        pairs = [pair for analysis, pair in share if analysis == name]
        cross_checks = job == 1 and name == PRIMARY
        with kept_warnings() as warned:
            warn_about_study_file(plan[name])
            results = list(_of_analysis(plan, name, pairs, extracted, cross_checks))
        parts[name] = stacked(results) | warned
    write_stage(parts, output)
    statuses = [status for own in parts.values() for status in own["pairs"]["status"]]
    if count := sum(status in ("bad_input", "failed") for status in statuses):
        print(
            f"Warning: {counted(count, 'pair')} could not be analysed. The report says why.",
            file=sys.stderr,
        )


def _of_analysis(
    plan: Plan, name: str, pairs: list[Pair], extract: "DatabaseExtract | None", cross_checks: bool
) -> Iterator["Results"]:
    from sccs_core.prepare.cases import read_once

    of_primary = {
        key: getattr(plan[PRIMARY], key) for key in ("diagnostics", "denominators", "blind")
    }
    studies = PairStudies(plan[name].model_copy(update=of_primary))
    try:
        shared = read_once(plan[name], extract)
    except SccsError as error:
        if name == PRIMARY:
            raise
        yield from (_failed(name, pair, studies[pair], error) for pair in pairs)
        return
    for pair in pairs:
        try:
            data, results = _fitted(name, pair, studies[pair], shared)
        except Exception as error:
            yield _failed(name, pair, studies[pair], error)
            continue
        if cross_checks and (results["estimates"]["status"] == "ok").any():
            results["cross_check"], cross_checks = _cross_check(pair, data), False
        yield results


def _fitted(
    name: str, pair: Pair, study: Study, shared: "LoadedData"
) -> tuple["AnalysisData", "Results"]:
    from sccs_core.analysis.pair_tables import fit_pair
    from sccs_core.analysis.pairs import diagnose_pair, with_diagnostics
    from sccs_core.estimation.formatting import format_data

    data = format_data(study, shared)
    diagnostics = diagnose_pair(pair, data, study, shared, log_crash)
    return data, with_diagnostics(fit_pair(pair, data), diagnostics, name)


def _failed(name: str, pair: Pair, study: Study, error: Exception) -> "Results":
    from sccs_core.analysis.pair_tables import pair_not_fitted
    from sccs_core.analysis.pairs import not_diagnosed, with_diagnostics

    results = pair_not_fitted(pair, study, *logged_failure(error, study))
    return with_diagnostics(results, not_diagnosed(pair), name)


def _cross_check(pair: Pair, data: "AnalysisData") -> "pd.DataFrame":
    from sccs_core.analysis.cross_check import comparison

    table = comparison.cross_check(data)
    comparison.require_agreement(table)
    return table.assign(event_type=pair.outcome)
