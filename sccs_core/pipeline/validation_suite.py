"""The validation studies and experiments as jobs. Nothing is read until their target asks."""

from functools import cached_property
from typing import Any

from sccs_core.errors import SccsError
from sccs_core.pipeline.fingerprints import analysis_fingerprint, report_fingerprint
from sccs_core.pipeline.layout import VALIDATION, Layout
from sccs_core.pipeline.project import Config, Project, refuse
from sccs_core.resources import ROOT
from sccs_core.simulation.experiments import EXPERIMENTS, matching
from sccs_core.study.plan import PRIMARY

# Enough for a job's work to outweigh its start.
REPLICATES_A_JOB = 250
# As `validation_experiments`, it leaves the shipped study files to run alone.
NO_EXPERIMENTS = ("none",)


class ValidationSuite:
    def __init__(self, config: dict[str, Any]) -> None:
        """The configuration has been validated by the main project."""
        self.config = Config.model_validate(config)
        self.paths = Layout(self.config.results, VALIDATION)

    @cached_property
    def project(self) -> Project:
        settings = self.config.model_dump(mode="json")
        shipped = sorted(map(str, (ROOT / "config" / "validation").glob("*.yaml")))
        experiments_alone = self.config.validation_experiments not in ((), NO_EXPERIMENTS)
        studies = self.config.validation_studies or ([] if experiments_alone else shipped)
        return Project.from_config(settings | {"studies": studies})

    @cached_property
    def experiments(self) -> list[str]:
        """Naming study files or experiments runs only what is named."""
        patterns = self.config.validation_experiments
        if not patterns:
            return [] if self.config.validation_studies else list(EXPERIMENTS)
        if patterns == NO_EXPERIMENTS:
            return []
        try:
            return list(dict.fromkeys(name for pattern in patterns for name in matching(pattern)))
        except SccsError as error:
            refuse(f"validation_experiments: {error}")

    def study_file(self, wildcards: Any) -> str:
        return str(self.project.files[wildcards.name])

    def study_files(self, _: Any) -> list[str]:
        return list(map(str, self.project.files.values()))

    def parts(self, _: Any) -> list[str]:
        return [part for name in self.project.plans for part in self._parts(name)]

    def experiment_parts(self, _: Any) -> list[str]:
        # An experiment is code, so the fingerprint of a plan without analyses covers it.
        fingerprint = analysis_fingerprint({})
        return [
            self.paths.work(f"experiments/{name}/{fingerprint}/{numbers}.json")
            for name in self.experiments
            for numbers in self._jobs(
                EXPERIMENTS[name].replicates, EXPERIMENTS[name].replicates_per_job
            )
        ]

    def plans_file(self, _: Any) -> str:
        """Named after all that the report depends on, as a study's plan is."""
        every = {
            f"{name}/{analysis}": study
            for name, plan in self.project.plans.items()
            for analysis, study in plan.items()
        }
        parts = [*self.parts(_), *self.experiment_parts(_)]
        fingerprint = report_fingerprint(every, " ".join([self.project.renderer, *parts]))
        return self.paths.work(f"plans/{fingerprint}.json")

    def _parts(self, name: str) -> list[str]:
        plan = self.project.plans[name]
        stated = plan[PRIMARY].validation
        if not stated:
            refuse(f"{self.project.files[name]} states no criteria. Add a validation section.")
        # New words or criteria call for no new replicates, unless they name other items.
        unworded = {"title": " ".join([name, *stated.items]), "validation": None}
        fingerprint = analysis_fingerprint(
            {analysis: study.model_copy(update=unworded) for analysis, study in plan.items()}
        )
        return [
            self.paths.work(f"replicates/{name}/{fingerprint}/{numbers}.json")
            for numbers in self._jobs(stated.replicates, REPLICATES_A_JOB)
        ]

    def _jobs(self, replicates: int, per_job: int) -> list[str]:
        """The first and last replicate of each job, as its file is named."""
        count = self.config.validation_replicates or replicates
        return [
            f"{first}-{min(first + per_job - 1, count)}" for first in range(1, count + 1, per_job)
        ]
