"""The pairs of a screen, for the commands that work without the workflow."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from sccs_core.analysis.pairs.calibration import calibrated_screen
from sccs_core.analysis.pairs.screen import failed_pair, screen_pair
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.audit.plan.lock import Lock
from sccs_core.cli.console import say
from sccs_core.errors import SccsError
from sccs_core.frames import Results, stacked
from sccs_core.prepare.cases import read_once
from sccs_core.results.release import for_release
from sccs_core.results.storage import combined
from sccs_core.sources.extracts import AnyExtract
from sccs_core.study.plan import PRIMARY, PairStudies, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair
from sccs_core.text import counted

_MAX_PROBLEMS = 20


class Screen:
    """A study's pairs with their data, one at a time. The faulty ones are set aside."""

    def __init__(self, study: Study, extract: AnyExtract | None = None) -> None:
        self.studies, self.source = PairStudies(study), read_once(study, extract)
        self.faulty: dict[Pair, str] = {}

    def __iter__(self) -> Iterator[tuple[Pair, AnalysisRun]]:
        for pair in self.studies.pairs:
            run = AnalysisRun(self.studies[pair], self.source)
            try:
                _ = run.data
            except SccsError as error:
                self.faulty[pair] = str(error)
            else:
                yield pair, run

    def problems(self) -> list[str]:
        """Each once, with the first pair that has it."""
        by_cause: dict[str, list[Pair]] = {}
        for pair, cause in self.faulty.items():
            by_cause.setdefault(cause, []).append(pair)
        lines = [
            f"{first.name}, and {counted(len(rest), 'more pair')}: {cause}"
            if rest
            else f"{first.name}: {cause}"
            for cause, (first, *rest) in by_cause.items()
        ]
        if (more := len(lines) - _MAX_PROBLEMS) > 0:
            return [*lines[:_MAX_PROBLEMS], f"There are {more:,} more such faults."]
        return lines

    def warn_of_faults(self) -> None:
        if len(self.faulty) == len(self.studies.pairs):
            raise SccsError("\n".join(self.problems()))
        for problem in self.problems():
            say(f"Warning: {problem}", err=True)


def released_pairs(path: Path, plan: Plan, screens: Mapping[str, Screen]) -> Results:
    """The tables of these analyses, among which a study that withholds anything needs the primary.

    Only blinding needs the checks, which are slow.
    """
    overridden = bool(Lock.beside(path).unblinding_reason)
    is_gated = plan[PRIMARY].blind and not overridden
    results = combined(
        (name, _screened(screen, is_gated and name == PRIMARY)) for name, screen in screens.items()
    )
    return for_release(calibrated_screen(results, plan) if is_gated else results, plan, overridden)


def _screened(screen: Screen, with_diagnostics: bool) -> Results:
    parts = {
        pair: screen_pair(pair, run, with_diagnostics=with_diagnostics) for pair, run in screen
    }
    screen.warn_of_faults()
    for pair in screen.faulty:
        reason = "Its data are faulty. `sccs check` shows how."
        parts[pair] = failed_pair(pair, screen.studies[pair], "bad_input", reason)
    return stacked(parts[pair] for pair in screen.studies.pairs)
