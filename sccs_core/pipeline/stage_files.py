"""The files in which one job hands its work to the next."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.study.plan import Plan, plan_from_json

if TYPE_CHECKING:
    from sccs_core.frames import Results


def read_plan(path: Path) -> Plan:
    return plan_from_json(path.read_text("utf-8"))


def write_stage(parts: Mapping[str, "Results"], path: Path) -> None:
    """Store each analysis's tables, which hold no patient's row."""
    stored = {
        analysis: {name: table.to_dict("list") for name, table in results.items()}
        for analysis, results in parts.items()
    }
    path.write_text(json.dumps(stored), "utf-8")


def read_stage(path: Path) -> Iterator[tuple[str, "Results"]]:
    import pandas as pd

    for analysis, stored in json.loads(path.read_text("utf-8")).items():
        yield analysis, {name: pd.DataFrame(columns) for name, columns in stored.items()}
