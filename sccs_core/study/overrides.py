"""A study with some of its keys changed."""

import json
from typing import TYPE_CHECKING

from pydantic import ValidationError

from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, PRIMARY_ONLY, Plan, merged
from sccs_core.study.schema import Study
from sccs_core.study.variants import Override

if TYPE_CHECKING:
    import pandas as pd

RUN, NOT_RUN = "run", "not run"
"""The statuses in `analyses.csv`."""


def changed(study: Study, override: Override) -> Study:
    """Checked as a whole. The error gives the cause alone, since no file holds these keys."""
    settings = study.model_dump(mode="json", exclude=set(PRIMARY_ONLY))
    try:
        return Study.model_validate(merged(settings, override))
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ").split(". ")[0]
        raise SccsError(f"{cause[0].upper()}{cause[1:]}.") from None


def with_added_analyses(plan: Plan, table: "pd.DataFrame") -> Plan:
    """The plan, and then each further analysis that the table says was run."""
    added = table[(table["status"] == RUN) & ~table["analysis"].isin(list(plan))]
    return plan | {
        name: changed(plan[PRIMARY], json.loads(changes))
        for name, changes in zip(added["analysis"], added["changes"], strict=True)
    }
