"""The estimates for exposure under each form of the model."""

import pandas as pd

from sccs_core.report.columns import estimate_columns_across, status_reasons
from sccs_core.report.markdown import blocks, notes, once_in_a_run, table
from sccs_core.report.stored import StoredStudy
from sccs_core.wording.words import model_form, type_name, window_name

_CURVE_CAPTION = (
    " Under a smooth exposure curve, it is the curve's mean over the window, whose interval falls "
    "short of its level at a sharp peak."
)


def variants(stored: StoredStudy) -> str:
    names, study = stored.variants, stored.study
    rows = pd.concat(stored.headline("estimates", name) for name in names)
    rows = rows[rows["kind"].isin(["risk", "quantity"])]
    if len(names) < 2 or rows.empty:
        return ""
    several = rows["exposure"].nunique() > 1
    effects = [
        (f"{type_name(row['event_type'])}, " if study.typed else "") + window_name(row, several)
        for row in rows.to_dict("records")
    ]
    rows = rows.assign(effect=effects, place=pd.factorize(pd.Series(effects))[0])
    rows = rows.sort_values("place", kind="stable")
    columns = estimate_columns_across(rows, stored.plan)
    del columns["p"]
    return blocks(
        "## The estimates under each form {#variants}",
        "@tbl-variants gives each estimate under every form of the model. One that changes little "
        "does not hang on these choices. No variant replaces the primary analysis.",
        notes((name, f"{model_form(stored.plan[name])}.") for name in names),
        table(
            "variants",
            "Relative incidence (RI) under each form of the model."
            + (_CURVE_CAPTION if any(stored.plan[name].curved_exposure for name in names) else ""),
            {"Effect": once_in_a_run(rows["effect"]), "Analysis": rows["analysis"]},
            columns,
        ),
        notes(status_reasons(rows)),
    )
