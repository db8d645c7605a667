"""One pair's rows in a screen's tables, where `event_type` and `exposure` name it."""

from dataclasses import asdict

import pandas as pd

from sccs_core.analysis.runner import (
    COUNTS,
    AnalysisRun,
    Stage,
    diagnostics,
    headline_model,
    run_analysis,
)
from sccs_core.diagnostics.answers import CONCERN, NOT_ASSESSED, worst
from sccs_core.diagnostics.catalogue import DIAGNOSTICS, applying_to
from sccs_core.diagnostics.findings import Finding
from sccs_core.estimation.control_profiles import profile_rows
from sccs_core.estimation.stages import not_fitted
from sccs_core.estimation.status import OK, REASONS
from sccs_core.frames import Results
from sccs_core.results.release.pairs import pair_rows
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair

ANSWER_COLUMNS = {"concerns": CONCERN, "not_assessed": NOT_ASSESSED}
"""The columns of `pairs.csv` that list the diagnostics with each answer."""
_SCREEN_TABLES = (
    *("attrition", "counts", "estimates", "exact_comparisons"),
    *("control_profiles", "diagnostics"),
)


def screen_pair(
    pair: Pair, run: AnalysisRun, with_diagnostics: bool = True, keep_going: bool = False
) -> Results:
    """Run the few stages that a screen needs of each pair.

    With `keep_going`, a pair or a check that fails stops no other, and its rows say why.
    """
    stages = [COUNTS, headline_model(with_curves=False)]
    if pair.control:
        stages.append(Stage(lambda run: _profiles(run, pair.exposure)))
    if with_diagnostics:
        stages.append(diagnostics(keep_going=keep_going))
    results = run_analysis(run, *stages, keep_going=keep_going)
    if run.failure:
        return failed_pair(pair, run.study, run.failure.status, run.failure.reason)
    if len(run.data.series.events):
        status, reason = _status(pair_rows(pair, results["estimates"]))
    else:
        status, reason = "no_cases", REASONS["no_cases"]
        results |= not_fitted(run.study, ["common"], status, reason)
        del results["counts"]
    totals = results["cases"].iloc[0][["cases", "events"]]
    return _screen_rows(pair, results, status=status, reason=reason, **totals)


def failed_pair(pair: Pair, study: Study, status: str, reason: str) -> Results:
    finding = asdict(Finding(reason="The pair could not be analysed."))
    checks = applying_to(study, DIAGNOSTICS.values())
    findings = pd.DataFrame(diagnostic.keys | finding for diagnostic in checks)
    results = not_fitted(study, ["common"], status, reason) | {"diagnostics": findings}
    return _screen_rows(pair, results, status=status, reason=reason)


def _screen_rows(pair: Pair, results: Results, **summary: object) -> Results:
    """`summary` starts the pair's row of `pairs.csv`."""
    tables = {name: pair_rows(pair, results[name]) for name in _SCREEN_TABLES if name in results}
    if "diagnostics" in tables:
        answers = tables["diagnostics"].groupby("diagnostic", sort=False)["answer"].agg(worst)
        for column, answer in ANSWER_COLUMNS.items():
            summary[column] = " ".join(answers.index[answers == answer])
    summary |= {"control": pair.control, "true_ri": pair.true_ri}
    return tables | {"pairs": pair_rows(pair, pd.DataFrame([summary]))}


def _profiles(run: AnalysisRun, exposure: str) -> Results:
    rows = list(profile_rows(run.model(), exposure)) if len(run.data.series.events) else []
    return {"control_profiles": pd.DataFrame(rows)} if rows else {}


def _status(estimates: pd.DataFrame) -> tuple[str, str]:
    """A pair has the status and the reason of its first risk window without an estimate."""
    risk = estimates[estimates["kind"] == "risk"]
    if risk.empty:
        return "no_person_time", "No case was observed in a risk window."
    missing = risk[risk["status"] != OK].to_dict("records")
    return (missing[0]["status"], missing[0]["reason"]) if missing else (OK, "")
