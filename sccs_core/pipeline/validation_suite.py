"""The validation studies as jobs. No file is read until the `validation` target asks."""

import sys
from functools import cached_property
from typing import Any

from sccs_core.pipeline.fingerprints import analysis_fingerprint, report_fingerprint
from sccs_core.pipeline.layout import VALIDATION, Layout
from sccs_core.pipeline.project import Config, Project
from sccs_core.resources import ROOT
from sccs_core.study.plan import PRIMARY

# Enough for a job's work to outweigh its start.
REPLICATES_A_JOB = 250


class ValidationSuite:
    def __init__(self, config: dict[str, Any]) -> None:
        """The configuration has been validated by the main project."""
        self.config = Config.model_validate(config)
        self.paths = Layout(self.config.results, VALIDATION)

    @cached_property
    def project(self) -> Project:
        settings = self.config.model_dump(mode="json")
        shipped = sorted(map(str, (ROOT / "config" / "validation").glob("*.yaml")))
        return Project.from_config(
            settings | {"studies": self.config.validation_studies or shipped}
        )

    def study_file(self, wildcards: Any) -> str:
        return str(self.project.files[wildcards.name])

    def study_files(self, _: Any) -> list[str]:
        return list(map(str, self.project.files.values()))

    def parts(self, _: Any) -> list[str]:
        return [part for name in self.project.plans for part in self._parts(name)]

    def plans_file(self, _: Any) -> str:
        """Named after all that the report depends on, as a study's plan is."""
        every = {
            f"{name}/{analysis}": study
            for name, plan in self.project.plans.items()
            for analysis, study in plan.items()
        }
        fingerprint = report_fingerprint(every, " ".join([self.project.renderer, *self.parts(_)]))
        return self.paths.work(f"plans/{fingerprint}.json")

    def _parts(self, name: str) -> list[str]:
        plan = self.project.plans[name]
        stated = plan[PRIMARY].validation
        if not stated:
            file = self.project.files[name]
            print(f"Error: {file} states no criteria. Add a validation section.", file=sys.stderr)
            raise SystemExit(2)
        count = self.config.validation_replicates or stated.replicates
        # New words or criteria call for no new replicates, unless they name other items.
        unworded = {"title": " ".join([name, *stated.items]), "validation": None}
        fingerprint = analysis_fingerprint(
            {analysis: study.model_copy(update=unworded) for analysis, study in plan.items()}
        )
        return [
            self.paths.work(f"replicates/{name}/{fingerprint}/{first}-{last}.pickle")
            for first in range(1, count + 1, REPLICATES_A_JOB)
            for last in [min(first + REPLICATES_A_JOB - 1, count)]
        ]
