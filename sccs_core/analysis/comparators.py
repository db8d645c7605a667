"""Each exposure's relative incidence over that of its active comparator."""

import pandas as pd

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.models.conditional.fit import wald
from sccs_core.study.schema import Study

_SAME = ["event_type", "window", "dose", "subgroup"]


def comparator_ratios(model: FittedModel, study: Study) -> pd.DataFrame:
    table, covariance, rows = model.table(), model.covariance(), []
    for name, comparator in study.comparators.items():
        others = table[table["exposure"] == comparator]
        for place, row in table[table["exposure"] == name].to_dict("index").items():
            names = {key: row[key] for key in ("model", "exposure", "kind", *_SAME)}
            twin = others[(others[_SAME] == [row[key] for key in _SAME]).all(axis=1)]
            if twin.empty:
                columns = without_numbers("no_person_time", f"{comparator} has no such dose.")
            elif {row["status"], twin["status"].iloc[0]} != {OK}:
                gap = row if row["status"] != OK else twin.iloc[0].to_dict()
                columns = without_numbers(gap["status"], f"For {gap['exposure']}: {gap['reason']}")
            else:
                first, second = table.index.get_indexer(pd.Index([place, twin.index[0]]))
                variance = covariance[first, first] + covariance[second, second]
                variance -= 2 * covariance[first, second]
                value = row["log_ri"] - twin["log_ri"].iloc[0]
                columns = estimate_fields(wald(value, variance, study.inference.level), events=1)
            rows.append(names | {"comparator": comparator} | columns)
    return pd.DataFrame(rows)
