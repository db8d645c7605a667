"""One pair's rows in a screen's tables, where `event_type` and `exposure` name it."""

from dataclasses import asdict

import pandas as pd

from sccs_core.analysis.checks import diagnostics
from sccs_core.analysis.runner import COUNTS, AnalysisRun, Stage, headline_model, run_analysis
from sccs_core.diagnostics.answers import CONCERN, NOT_ASSESSED, worst
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.findings import Finding
from sccs_core.errors import log_crash
from sccs_core.estimation.control_profiles import profile_rows
from sccs_core.estimation.stages import not_fitted
from sccs_core.estimation.status import OK, REASONS
from sccs_core.frames import Results
from sccs_core.results.release.pairs import pair_rows
from sccs_core.study.sections.pairs import Pair

ANSWER_COLUMNS = {"concerns": CONCERN, "not_assessed": NOT_ASSESSED}
"""The columns of `pairs.csv` that list the diagnostics with each answer."""
_SCREEN_TABLES = ("attrition", "counts", "estimates", "control_profiles", "diagnostics")


def screen_pair(pair: Pair, run: AnalysisRun, with_diagnostics: bool = True) -> Results:
    """Run the few stages that a screen needs of each pair. One that fails stops no other."""
    stages = [COUNTS, headline_model(with_curves=False)]
    if pair.control:
        stages.append(Stage(lambda run: _profiles(run, pair.exposure)))
    if with_diagnostics:
        stages.append(diagnostics(on_crash=log_crash))
    results = run_analysis(run, *stages, keep_going=True)

    if run.failure:
        summary: dict[str, object] = {"status": run.failure.status, "reason": run.failure.reason}
        results["diagnostics"] = _not_diagnosed()
    elif len(run.data.series.events):
        summary = {name: results["cases"][name].iloc[0] for name in ("cases", "events")}
        summary["status"], summary["reason"] = _status(pair_rows(pair, results["estimates"]))
    else:
        summary = {"cases": 0, "events": 0, "status": "no_cases", "reason": REASONS["no_cases"]}
        results |= not_fitted(run.study, ["common"], "no_cases", REASONS["no_cases"])
        del results["counts"]

    tables = {name: pair_rows(pair, results[name]) for name in _SCREEN_TABLES if name in results}
    if with_diagnostics:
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


def _not_diagnosed() -> pd.DataFrame:
    finding = asdict(Finding(reason="The pair could not be analysed."))
    return pd.DataFrame(
        {"item": diagnostic.item, "diagnostic": name} | finding
        for name, diagnostic in DIAGNOSTICS.items()
    )
