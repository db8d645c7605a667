"""The one runner of an analysis.

The commands, the workflow, the Python API, the sensitivity analyses, the pairs of a screen and the
simulations differ only in the stages that they ask of `run_analysis`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.errors import SccsError, log, log_crash
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import (
    describe,
    fit_all_types,
    fit_each_type,
    not_fitted,
    tables_of,
)
from sccs_core.frames import Results, stacked
from sccs_core.parallel import with_one_blas_thread
from sccs_core.prepare.cases import LoadedData
from sccs_core.study.schema import ModelName, Study


class AnalysisFailedError(Exception):
    """The status and the reason that stand in an analysis's rows, in place of its numbers."""

    def __init__(self, status: str, reason: str) -> None:
        self.status, self.reason = status, reason


class AnalysisRun:
    """One analysis, with the data and the fits that its stages share. Each is made on first use."""

    def __init__(
        self,
        study: Study,
        source: LoadedData | None = None,
        load: Callable[[], AnalysisData] | None = None,
    ) -> None:
        """`source` spares a further reading of the data, and `load` their preparation too."""
        self.study, self.source = study, source
        self.failure: AnalysisFailedError | None = None
        self._load = load or partial(format_data, study, source)
        self._models: dict[ModelName, FittedModel] = {}

    @cached_property
    def data(self) -> AnalysisData:
        return self._load()

    def model(self, name: ModelName | None = None) -> FittedModel:
        """Fit the model of this name, or else the headline model."""
        name = name or self.study.headline_model
        if name not in self._models:
            self._models[name] = FittedModel(self.data, name)
        return self._models[name]


@dataclass(frozen=True)
class Stage:
    """A part of an analysis's work, which gives rows of the result tables."""

    tables: Callable[[AnalysisRun], Results]
    models: Callable[[Study], Sequence[ModelName]] = lambda _: ()
    """The models that it fits. If it fails, their rows say why."""


COUNTS = Stage(lambda run: describe(run.data))
ALL_TYPES_MODELS = Stage(
    lambda run: fit_all_types(run.data),
    lambda study: [model for model in study.models if model != "separate"],
)
EACH_TYPE_MODELS = Stage(
    lambda run: fit_each_type(run.data),
    lambda study: [model for model in study.models if model == "separate"],
)


def headline_model(with_curves: bool = True) -> Stage:
    """The stage that fits the headline model alone."""
    return Stage(
        lambda run: tables_of([run.model()], with_curves), lambda study: [study.headline_model]
    )


def diagnostics(only: Iterable[str] = (), keep_going: bool = False) -> Stage:
    """The stage that runs these diagnostics, or else all of them."""
    # The checks are slow to import, and the jobs that only fit do not need them.
    from sccs_core.diagnostics.run import diagnose

    return Stage(lambda run: diagnose(run.data, run.study, run.source, only, keep_going))


def _cross_check(run: AnalysisRun) -> Results:
    from sccs_core.analysis.cross_check import comparison

    table = comparison.cross_check(run.data)
    comparison.require_agreement(table)
    return {"cross_check": table}


CROSS_CHECK = Stage(_cross_check)


@with_one_blas_thread
def run_analysis(run: AnalysisRun, *stages: Stage, keep_going: bool = False) -> Results:
    """Run these stages, and give their tables as they are before any release rule.

    With `keep_going`, an error stops no other analysis. It is logged and kept in `run.failure`,
    and the estimates' rows give its status and reason.
    """
    try:
        return stacked(stage.tables(run) for stage in stages)
    except Exception as error:
        if not keep_going:
            raise
        run.failure = _logged_failure(error, run.study)
    models = [model for stage in stages for model in stage.models(run.study)]
    return not_fitted(run.study, models, run.failure.status, run.failure.reason)


def _logged_failure(error: Exception, study: Study) -> AnalysisFailedError:
    if isinstance(error, AnalysisFailedError):
        return error
    if not isinstance(error, SccsError):
        log_crash(error)
        reason = f"The software failed with {type(error).__name__}. The log says where."
        return AnalysisFailedError("failed", reason)
    log.warning("%s", error)
    reason = " ".join(str(error).split())
    # The reason is released, so it names files without their folders.
    for source in study.sources:
        reason = reason.replace(str(source.file), source.file.name)
    return AnalysisFailedError("bad_input", reason)
