"""The workflow's configuration, and the questions that its rules ask of it."""

import glob
import math
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NoReturn, Self

from pydantic import PositiveInt

from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.manifest import RENDERER
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import (
    CHECKS_PLAN,
    DESCRIPTION_PLAN,
    EXTRACT,
    EXTRACTION_RECORD,
    FORMATS,
    LOCK,
    REPORT_PLAN,
    Layout,
    check_results_folder,
    studies_by_name,
)
from sccs_core.pipeline.parts import pair_jobs, sensitivity_jobs
from sccs_core.study.base import Names, Section
from sccs_core.study.plan import PRIMARY, Plan, load_plan, pair_plan
from sccs_core.study.sections.pairs import reported_pairs
from sccs_core.study.spark_tables import input_files
from sccs_core.study.validation import validate

_MIN_MEGABYTES, _MIN_MINUTES = 1_500, 10
# Against the same rows as plain text.
_PACKED, _PACKING = {".gz", ".zip", ".parquet", ".xlsx", ".rds", ".rdata", ".duckdb"}, 4


# The megabytes and minutes for each megabyte of data. They are about twice what a million cases of
# the benchmark's vaccine design take.
_RATES = {
    "extract": (0.5, 0.005),
    "cases": (150, 0.1),
    "checks": (150, 0.5),
    "pairs": (20, 0.01),
    "report": (0, 0),
}
# Spark holds no table in memory, and needs room for Java, so its tables count as between these.
_SPARK_MEGABYTES = (6_000, 30_000)


class Config(Section):
    studies: Names
    results: Path = Path("results")
    renderer: Literal["auto", "quarto", "pandoc"] = "auto"
    formats: Names = FORMATS
    reason: str = ""
    validation_studies: Names = ()
    validation_replicates: PositiveInt | None = None
    validation_experiments: Names = ()


class Project:
    def __init__(
        self,
        study_files: Sequence[Path],
        results: Path,
        renderer: str,
        formats: Sequence[str] = FORMATS,
        reason: str = "",
    ) -> None:
        self.results, self.files, self.reason = results, studies_by_name(study_files), reason
        check_results_folder(results)
        available = "quarto" if shutil.which("quarto") else "pandoc"
        self.renderer = available if renderer == "auto" else renderer
        if self.renderer == "quarto" != available:
            raise SccsError("Quarto is not on the PATH. Install it, or choose the renderer pandoc.")
        if not formats or set(formats) - set(FORMATS):
            raise SccsError(f"formats is {list(formats)}. Choose from {', '.join(FORMATS)}.")
        self.formats = [ending for ending in FORMATS if ending in formats]
        self.plans: dict[str, Plan] = {}
        problems = []
        for name, path in self.files.items():
            try:
                self.plans[name] = load_plan(path)
                Lock.beside(path)  # A damaged lock is reported with the other problems.
            except SccsError as error:
                problems.append(str(error))
        if problems:
            raise SccsError("\n".join(problems))

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        try:
            settings = validate(Config, config, "The workflow's configuration")
            files = [path for pattern in settings.studies for path in _matching(pattern)]
            return cls(
                files, settings.results, settings.renderer, settings.formats, settings.reason
            )
        except SccsError as error:
            refuse(error)

    @cached_property
    def _plans_by_folder(self) -> dict[str, dict[str, Plan]]:
        """For each study, its own plan and that of each pair with a report, by their folder."""
        return {
            study: {"": plan}
            | {key: pair_plan(plan, pair) for key, pair in reported_pairs(plan[PRIMARY]).items()}
            for study, plan in self.plans.items()
        }

    def layouts(self, *studies: str) -> list[Layout]:
        """One for each report of these studies, or of all: the study's own, and then its pairs'."""
        return [
            Layout(self.results, study, pair=pair)
            for study in studies or self.plans
            for pair in self._plans_by_folder[study]
        ]

    def reports(self, with_pairs: bool = True) -> list[str]:
        layouts = (layout for layout in self.layouts() if with_pairs or not layout.pair)
        return [path for layout in layouts for path in layout.reports(self.formats)]

    def tables(self) -> list[str]:
        return [path for layout in self.layouts() for path in layout.tables]

    def seals(self, target: str) -> list[str]:
        return [Layout(self.results, study).seal(target) for study in self.plans]

    def results_to_seal(self, wildcards: Any) -> list[str]:
        record = Layout(self.results, wildcards.study).released(EXTRACTION_RECORD)
        paths = [record] if self.extract(wildcards) else []
        for layout in self.layouts(wildcards.study):
            paths += layout.tables
            if wildcards.target == "reports":
                paths += [*layout.reports(self.formats), layout.released(RENDERER)]
        return paths

    def record(self, layout: Layout) -> RunRecord:
        study = layout.study
        return RunRecord(self.files[study], self.plans[study], *layout.folders)

    def parts(self, study: str) -> list[str]:
        """The parts of a study that have a plan and fingerprints of their own."""
        extraction = [EXTRACT] if self.plans[study][PRIMARY].data.is_extracted else []
        return [LOCK, *extraction] + [
            layout.pair + part
            for layout in self.layouts(study)
            for part in (REPORT_PLAN, CHECKS_PLAN, DESCRIPTION_PLAN, *self._analyses(layout))
        ]

    def _analyses(self, layout: Layout) -> Plan:
        """The analyses that have jobs of their own, which those of a screen do not."""
        plan = self._plans_by_folder[layout.study][layout.pair]
        return {} if plan[PRIMARY].pairs else plan

    def interval_tables(self) -> list[str]:
        return [
            replace(layout, analysis=name).patient_level("intervals.csv")
            for layout in self.layouts()
            for name in self._analyses(layout)
        ]

    def extract(self, wildcards: Any) -> list[str]:
        """A study of a database or on Spark has one, and any other has none."""
        is_extracted = self.plans[wildcards.study][PRIMARY].data.is_extracted
        return [Layout(self.results, wildcards.study).extract] if is_extracted else []

    def report_plans(self) -> list[str]:
        return [Layout(self.results, study).plan(REPORT_PLAN) for study in self.plans]

    def stages(self, wildcards: Any) -> list[str]:
        """Every part of the study's result tables, in the order of their rows."""
        layout = Layout(self.results, wildcards.study, pair=wildcards.get("pair", ""))
        if not (analyses := self._analyses(layout)):
            jobs = len(pair_jobs(self.plans[wildcards.study]))
            return [layout.check(f"pairs-{job + 1}") for job in range(jobs)]
        fits = [
            replace(layout, analysis=name).stage(stage)
            for name, study in analyses.items()
            for stage in ("counts", "all_types", "each_type")
            if stage != "each_type" or "separate" in study.models
        ]
        sensitivity = [f"sensitivity-{job}" for job in sensitivity_jobs(analyses[PRIMARY])]
        checks = ("diagnostics", "cross_check", "description", *sensitivity)
        return fits + [layout.check(name) for name in checks]

    def needs(self, work: str) -> dict[str, Callable[[Any, int], int]]:
        """The memory and time that a rule asks a cluster for. Each retry asks for twice as much."""
        memory_rate, time_rate = _RATES[work]

        def mem_mb(wildcards: Any, attempt: int) -> int:
            size = self._megabytes(wildcards.study, work)
            return math.ceil(_MIN_MEGABYTES + memory_rate * size) << (attempt - 1)

        def runtime(wildcards: Any, attempt: int) -> int:
            minutes = time_rate * self._megabytes(wildcards.study, work)
            if work == "pairs":
                minutes = len(pair_jobs(self.plans[wildcards.study])[0]) * (minutes + 0.5)
            return math.ceil(_MIN_MINUTES + minutes) << (attempt - 1)

        return {"mem_mb": mem_mb, "runtime": runtime}

    def _megabytes(self, study: str, work: str) -> float:
        """A database is read once. The jobs after that are sized by what came out of it."""
        plan = self.plans[study]
        data = plan[PRIMARY].data
        paths = {file for analysis in plan.values() for file in input_files(analysis)}
        if data.is_extracted and work != "extract":
            paths = set(Path(Layout(self.results, study).extract).glob("*"))
        sizes = (
            path.stat().st_size * (_PACKING if path.suffix.lower() in _PACKED else 1)
            for path in paths
            if path.is_file()
        )
        size = sum(sizes) / 1e6
        if work == "extract" and (data.database or data).engine == "spark":
            return min(max(size, _SPARK_MEGABYTES[0]), _SPARK_MEGABYTES[1])
        return size


def refuse(problem: object) -> NoReturn:
    """End the Snakefile over a mistake, without Snakemake's traceback."""
    print(f"Error: {problem}", file=sys.stderr)
    raise SystemExit(2) from None


def _matching(pattern: str) -> list[Path]:
    names = [pattern] if Path(pattern).is_file() else sorted(glob.glob(pattern))  # noqa: PTH207
    if not names:
        raise SccsError(f"No study file matches {pattern}. Check `studies` in config/config.yaml.")
    return [Path(name) for name in names]
