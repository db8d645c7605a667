"""The memory and time that a job asks a cluster for, from the size of its study's data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.parts import pair_jobs
from sccs_core.pipeline.project import Project
from sccs_core.study.plan import PRIMARY

_MIN_MEGABYTES, _MIN_MINUTES = 1_500, 10
# Against the same rows as plain text.
_PACKED, _PACKING = {".gz", ".zip", ".parquet", ".xlsx", ".rds", ".rdata", ".duckdb"}, 4


@dataclass(frozen=True)
class _Rate:
    """For each megabyte of data."""

    megabytes: float
    minutes: float


# About twice what a million cases of the benchmark's vaccine design take.
_RATES = {
    "extract": _Rate(0.5, 0.005),
    "cases": _Rate(150, 0.1),
    "checks": _Rate(150, 0.5),
    "pairs": _Rate(20, 0.01),
    "report": _Rate(0, 0),
}


class Needs:
    def __init__(self, project: Project) -> None:
        self._project = project

    def of(self, work: str) -> dict[str, Callable[[Any, int], int]]:
        """A rule's resources. Each retry asks for twice as much."""
        rate = _RATES[work]

        def mem_mb(wildcards: Any, attempt: int) -> int:
            size = self._megabytes(wildcards.study, work)
            return math.ceil(_MIN_MEGABYTES + rate.megabytes * size) << (attempt - 1)

        def runtime(wildcards: Any, attempt: int) -> int:
            minutes = rate.minutes * self._megabytes(wildcards.study, work)
            if work == "pairs":
                share = pair_jobs(self._project.plans[wildcards.study])[0]
                minutes = len(share) * (minutes + 0.5)
            return math.ceil(_MIN_MINUTES + minutes) << (attempt - 1)

        return {"mem_mb": mem_mb, "runtime": runtime}

    def _megabytes(self, study: str, work: str) -> float:
        """A database is read once. The jobs after that are sized by what came out of it."""
        plan = self._project.plans[study]
        paths = {source.file for analysis in plan.values() for source in analysis.sources}
        if plan[PRIMARY].data.database and work != "extract":
            paths = set(Path(Layout(self._project.results, study).extract).glob("*"))
        sizes = (
            path.stat().st_size * (_PACKING if path.suffix.lower() in _PACKED else 1)
            for path in paths
            if path.is_file()
        )
        return sum(sizes) / 1e6
