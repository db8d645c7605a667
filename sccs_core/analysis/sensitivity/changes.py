"""Fits a sensitivity analysis, and measures how far it moves each primary estimate.

It is the study with an override, and takes the same runner.
"""

import math
from functools import cache, partial

import numpy as np
import pandas as pd

from sccs_core.analysis.runner import ALL_TYPES_MODELS, COUNTS, AnalysisRun, Stage, headline_model
from sccs_core.analysis.sensitivity.choice import Analysis
from sccs_core.analysis.sensitivity.matching import ASKED_KINDS, Row, matches
from sccs_core.arrays import Floats, Ints
from sccs_core.estimation.formatting import on_same_cases
from sccs_core.estimation.status import OK
from sccs_core.frames import Results
from sccs_core.methods.solvers.solution import Solution
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts, Estimate
from sccs_core.models.exact import Comparison
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY_ONLY
from sccs_core.study.schema import Study

# Changes to these keys leave the cases and their days as they are.
_MODEL_KEYS = {"exposures", "interactions", "age", "season", "calendar", "inference", "model"}


def sensitivity_run(analysis: Analysis, primary: AnalysisRun) -> AnalysisRun:
    """The run of an analysis, which reuses the primary one's cases where it can."""
    study = analysis.study
    assert study is not None
    selects_by_windows = study.population.exposed_to or study.population.risk_interval
    # The author's own analysis can read other columns under the same keys.
    if analysis.is_added and analysis.override.keys() <= _MODEL_KEYS and not selects_by_windows:
        return AnalysisRun(study, primary.source, partial(on_same_cases, primary.data, study))
    return AnalysisRun(study, primary.source)


def fitting_stages(analysis: Analysis) -> list[Stage]:
    """The stages of an added analysis. Those of the author have jobs of their own."""
    term = analysis.default and analysis.default.tested_term
    return [COUNTS, headline_model(), *([Stage(partial(_tests_of, term))] if term else [])]


def _tests_of(term: str, run: AnalysisRun) -> Results:
    tests = ALL_TYPES_MODELS.tables(run)["tests"]
    return {"tests": tests[tests["reduced"].str.endswith(term)] if len(tests) else tests}


def changes_from(primary: AnalysisRun) -> Stage:
    """The stage that measures how far an analysis moves each finite estimate of the primary one."""
    primary_estimates = cache(partial(asked_estimates, primary))

    def changes(run: AnalysisRun) -> Results:
        places = _places(primary.data.series.identifiers, run.data.series.identifiers)
        estimates, rows = asked_estimates(run), []
        moves_events = not _differ_in_known_rates_alone(primary.study, run.study)
        for before in primary_estimates():
            for match in matches(before, estimates, primary.data.study, run.data.study):
                if match.asks_the_same and "log_ri" in before and "log_ri" in match.row:
                    change = match.row["log_ri"] - before["log_ri"]
                    se = _standard_error(change, before, match.row, places, moves_events)
                    names = {key: before[key] for key in EFFECT}
                    rows.append(names | {"part": match.part, "log_change": change, "se": se})
        return {"changes": pd.DataFrame(rows)}

    return Stage(changes)


def asked_estimates(run: AnalysisRun) -> list[Row]:
    """The labels of the headline model's effects of exposure.

    A finite estimate also has `log_ri`, `se`, and a function for each person's `influence`.
    """
    rows: list[Row] = []
    for part in run.model().parts:
        solution, people = part.solution, len(run.data.series.identifiers)
        for effect in (effect for effect in part.effects if effect.kind in ASKED_KINDS):
            if comparison := part.exact_comparison(effect, run.study.inference):
                rows.append(effect.labels() | _exact_numbers(comparison, solution, people))
                continue
            contrast, numbers = effect.contrast(solution.design), {}
            if estimate := _finite_estimate(solution.fit, contrast):
                influence = partial(_influence, solution, contrast, people)
                numbers = {"log_ri": estimate.value, "se": estimate.se, "influence": influence}
            rows.append(effect.labels() | numbers)
    return rows


def _finite_estimate(fit: Contrasts | None, contrast: Floats) -> Estimate | None:
    if fit is None or not contrast.any():
        return None
    if isinstance(fit, ConditionalFit) and not fit.is_finite(contrast):
        return None
    estimate = fit.estimate(contrast)
    return estimate if estimate.status == OK else None


def _exact_numbers(comparison: Comparison, solution: Solution, people: int) -> dict[str, object]:
    """An exact estimate is not the joint fit's, and a change is that of the one that is shown."""
    if not math.isfinite(comparison.log_ri):
        return {}
    influence = partial(np.bincount, solution.cells.person, comparison.influence(), people)
    return {"log_ri": comparison.log_ri, "se": comparison.information**-0.5, "influence": influence}


def _influence(solution: Solution, contrast: Floats, people: int) -> Floats | None:
    """Each person's influence on an estimate. The last people may be in no stratum of its fit."""
    if not solution.influence:
        return None
    influence = solution.influence(contrast)
    return np.pad(influence, (0, people - len(influence)))


def _differ_in_known_rates_alone(primary: Study, study: Study) -> bool:
    """Then the same events stand in the same windows, and only the days' weights have changed."""
    changed = {key for key, value in study if value != getattr(primary, key)} - {*PRIMARY_ONLY}
    is_known = not (primary.time_scales or study.time_scales)
    return is_known and changed <= primary.backgrounds.keys() | study.backgrounds.keys()


def _standard_error(
    change: float, before: Row, after: Row, places: Ints, moves_events: bool
) -> float:
    """The two fits share their cases, so most of each person's influence on them cancels."""
    on_before, on_after = before["influence"](), after["influence"]()
    if on_before is None or on_after is None:
        return math.nan
    difference = np.bincount(places, on_after, len(on_before)).astype(float)
    difference[: len(on_before)] -= on_before
    # The sum misses events that could have set the fits apart and did not occur. In a window of n
    # events, a change of d is worth |d| n events, and so many vary by their square root.
    floor = abs(change) * before["se"] ** 2 if moves_events else 0
    return math.sqrt(max(difference @ difference, floor))


def _places(primary: np.ndarray, analysis: np.ndarray) -> Ints:
    """The place of each of the analysis's people among the primary ones, or else after them."""
    if np.array_equal(primary, analysis):
        return np.arange(len(primary))
    return pd.factorize(np.append(primary, analysis))[0][len(primary) :]
