"""The workflow's configuration, and the questions that its rules ask of it."""

import glob
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import PositiveInt

from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.manifest import RENDERER
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.errors import SccsError
from sccs_core.pipeline.jobs.pairs import pair_jobs
from sccs_core.pipeline.layout import (
    CHECKS_PLAN,
    EXTRACT,
    EXTRACTION_RECORD,
    FORMATS,
    LOCK,
    REPORT_PLAN,
    SENSITIVITY_JOBS,
    Layout,
)
from sccs_core.pipeline.names import check_results_folder, studies_by_name
from sccs_core.study.base import Names, Section
from sccs_core.study.plan import PRIMARY, PRIMARY_ONLY, Plan, load_plan, plan_to_json
from sccs_core.study.schema import Study
from sccs_core.study.validation import validate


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
        found = "quarto" if shutil.which("quarto") else "pandoc"
        self.renderer = found if renderer == "auto" else renderer
        if self.renderer == "quarto" != found:
            raise SccsError("Quarto is not on the PATH. Install it, or choose the renderer pandoc.")
        if not formats or set(formats) - set(FORMATS):
            raise SccsError(f"formats is {list(formats)}. Choose from {', '.join(FORMATS)}.")
        self.formats = [one for one in FORMATS if one in formats]
        self.plans: dict[str, Plan] = {}
        self.locks: dict[str, Lock] = {}
        problems = []
        for name, path in self.files.items():
            try:
                self.plans[name] = load_plan(path)
                self.locks[name] = Lock.beside(path)
            except SccsError as error:
                problems.append(str(error))
        if problems:
            raise SccsError("\n".join(problems))

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """For the Snakefile, where a mistake has to end without Snakemake's traceback."""
        try:
            settings = validate(Config, config, "The workflow's configuration")
            files = [path for pattern in settings.studies for path in _matching(pattern)]
            return cls(
                files, settings.results, settings.renderer, settings.formats, settings.reason
            )
        except SccsError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None

    def of_each_study(self, released: str) -> list[str]:
        return [Layout(self.results, study).released(released) for study in self.plans]

    def reports(self) -> list[str]:
        layouts = (Layout(self.results, study) for study in self.plans)
        return [path for layout in layouts for path in layout.reports(self.formats)]

    def tables(self) -> list[str]:
        return [path for study in self.plans for path in Layout(self.results, study).tables]

    def seals(self, target: str) -> list[str]:
        return [Layout(self.results, study).seal(target) for study in self.plans]

    def results_to_seal(self, wildcards: Any) -> list[str]:
        layout = Layout(self.results, wildcards.study)
        reports = [*layout.reports(self.formats), layout.released(RENDERER)]
        return [
            *(reports if wildcards.target == "reports" else []),
            *layout.tables,
            *([layout.released(EXTRACTION_RECORD)] if self.extract(layout) else []),
        ]

    def record(self, layout: Layout) -> RunRecord:
        study = layout.study
        return RunRecord(self.files[study], self.plans[study], self.locks[study], *layout.own)

    def parts(self, study: str) -> list[str]:
        """The parts of a study that have a plan and fingerprints of their own."""
        extraction = [EXTRACT] if self.plans[study][PRIMARY].data.database else []
        analyses = [layout.analysis for layout in self.analyses(study)]
        return [REPORT_PLAN, LOCK, CHECKS_PLAN, *extraction, *analyses]

    def analyses(self, study: str) -> list[Layout]:
        """Those that have jobs of their own, which the analyses of many pairs do not."""
        plan = self.plans[study]
        return [Layout(self.results, study, name) for name, one in plan.items() if not one.pairs]

    def interval_tables(self) -> list[str]:
        return [
            one.patient_level("intervals.csv")
            for study in self.plans
            for one in self.analyses(study)
        ]

    def extract(self, wildcards: Any) -> list[str]:
        """A database study has one, and any other has none."""
        has_one = self.plans[wildcards.study][PRIMARY].data.database is not None
        return [Layout(self.results, wildcards.study).extract] * has_one

    def report_plans(self) -> list[str]:
        return [Layout(self.results, study).plan(REPORT_PLAN) for study in self.plans]

    def stages(self, wildcards: Any) -> list[str]:
        """Every part of the study's result tables, in the order of their rows."""
        plan = self.plans[wildcards.study]
        if shares := range(len(pair_jobs(plan))):
            return [
                Layout(self.results, wildcards.study).check(f"pairs-{one + 1}") for one in shares
            ]
        jobs = [f"sensitivity-{job + 1}" for job in range(SENSITIVITY_JOBS)]
        checks = map(
            Layout(self.results, wildcards.study).check, ["diagnostics", "cross_check", *jobs]
        )
        return [
            layout.stage(stage)
            for layout in self.analyses(wildcards.study)
            for stage in ("counts", "all_types", "each_type")
            if stage != "each_type" or "separate" in plan[layout.analysis].models
        ] + list(checks)


def part_of(plan: Plan, part: str) -> Plan:
    """The whole plan for the report or the extraction, or else what this part depends on."""
    if part in (REPORT_PLAN, EXTRACT):
        return plan
    if part == CHECKS_PLAN:
        shown = ("title", "author", "report", "small_cells")
        return {name: _without(study, *shown) for name, study in plan.items()}
    return {part: _without(plan[part], "title", *PRIMARY_ONLY)}


def plan_content(plan: Plan, lock: Lock, part: str) -> bytes:
    """The file from which a part's jobs take their settings."""
    return lock.content if part == LOCK else plan_to_json(part_of(plan, part)).encode()


def _without(study: Study, *keys: str) -> Study:
    defaults = {key: Study.model_fields[key].get_default(call_default_factory=True) for key in keys}
    return study.model_copy(update=defaults)


def _matching(pattern: str) -> list[Path]:
    names = [pattern] if Path(pattern).is_file() else sorted(glob.glob(pattern))  # noqa: PTH207
    if not names:
        raise SccsError(f"No study file matches {pattern}. Check `studies` in config/config.yaml.")
    return [Path(name) for name in names]
