"""One pair's rows of the result tables. Its `event_type` and `exposure` name it in each."""

import pandas as pd

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.control_profiles import profile_rows
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.stages import describe, not_fitted, tables_of
from sccs_core.estimation.status import OK, REASONS
from sccs_core.frames import Results
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair

PAIR = ["event_type", "exposure"]


def fit_pair(pair: Pair, data: AnalysisData) -> Results:
    if not len(data.series.events):
        results = pair_not_fitted(pair, data.study, "no_cases", REASONS["no_cases"])
        results["pairs"] = results["pairs"].assign(cases=0, events=0)
        return results | {"attrition": of_pair(pair, data.attrition)}
    model = FittedModel(data, "common")
    found = describe(data) | tables_of([model], with_curves=False)
    results = {name: of_pair(pair, found[name]) for name in ("attrition", "counts", "estimates")}
    if pair.control and (profiles := list(profile_rows(model, pair.exposure))):
        results["control_profiles"] = of_pair(pair, pd.DataFrame(profiles))
    estimates = results["estimates"]
    asked = estimates[estimates["kind"] == "risk"]
    gaps = asked[asked["status"] != OK].to_dict("records")
    status, reason = (gaps[0]["status"], gaps[0]["reason"]) if gaps else (OK, "")
    if asked.empty:
        status, reason = "no_person_time", "No case was observed in a risk window."
    counts = {name: found["cases"][name].iloc[0] for name in ("cases", "events")}
    return results | {"pairs": _row(pair, status, reason).assign(**counts)}


def pair_not_fitted(pair: Pair, study: Study, status: str, reason: str) -> Results:
    estimates = not_fitted(study, ["common"], status, reason)["estimates"]
    return {"estimates": of_pair(pair, estimates), "pairs": _row(pair, status, reason)}


def of_pair(pair: Pair, table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows of what the pair's model only adjusts for."""
    if "exposure" in table:
        table = table[table["exposure"].isin([pair.exposure, ""])]
    return table.assign(event_type=pair.outcome, exposure=pair.exposure)


def _row(pair: Pair, status: str, reason: str) -> pd.DataFrame:
    row = {"control": pair.control, "true_ri": pair.true_ri, "status": status, "reason": reason}
    return of_pair(pair, pd.DataFrame([row]))
