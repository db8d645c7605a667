"""What follows from the estimates: absolute risk, ratios to comparators, adjusted p-values."""

import math
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sccs_core.analysis.doses import DOSES_KEY, listed_doses
from sccs_core.arrays import Floats, distinct_rows
from sccs_core.design.factors import carriers, covariate_key, dose_key, level_key, window_key
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.fitted_model import FittedModel, Part
from sccs_core.estimation.status import OK, REASONS, SUPPRESSED, estimate_fields, without_numbers
from sccs_core.models.conditional.fit import normal_quantile, wald
from sccs_core.results.withholding import EFFECT
from sccs_core.study.schema import Study

_HIDDEN: dict[Any, Any] = {"status": SUPPRESSED, "reason": REASONS[SUPPRESSED], "events": math.nan}
_UNKNOWN_JOINT = "The exposure's effect in a joint window cannot be estimated."
_SAME = ["event_type", "window", "dose", "subgroup", "level"]
EFFECTS, MODIFIERS = "effects", "modifiers"
SECONDARY_PREFIX = "secondary "
"""The families of the secondary analyses have the names of the primary one's, after this."""
_METHODS = {"holm": "holm", "bonferroni": "bonferroni", "fdr": "fdr_bh"}


def attributable_events(
    estimates: pd.DataFrame, joint: pd.DataFrame, study: Study, doses: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The events that each risk window accounts for, if the association is causal.

    `joint` is the table of `joint_windows`, and `doses` that of `doses_behind`. Without rows in
    that one, the doses are those that the study lists.
    """
    counted = {
        tuple(row[key] for key in DOSES_KEY): row
        for row in ([] if doses is None else doses.to_dict("records"))
    }
    with_joint = {tuple(row[key] for key in EFFECT): row for row in joint.to_dict("records")}
    interacting, rows = set(chain(*study.interactions)), []
    for row in estimates[estimates["kind"] == "risk"].to_dict("records"):
        if row["status"] == OK and row["exposure"] in interacting:
            # Under small_cells the joint windows' counts are not passed on.
            row |= with_joint.get(tuple(row[key] for key in EFFECT), _HIDDEN)
            row |= {"status": "aliased"} if row["reason"] == _UNKNOWN_JOINT else {}
        elif row["status"] == OK and pd.notna(row["events"]):
            events = float(row["events"])
            variance = row["se"] ** 2 - 1 / events if events else math.nan
            row |= {"expected": events / row["ri"], "se": math.sqrt(max(variance, 0))}
        given = counted.get(tuple(row[key] for key in DOSES_KEY)) or {"doses": _doses(study, row)}
        row |= {"doses": given["doses"], "doses_reason": given.get("doses_reason", "")}
        rows.append(row | _attributable(row, study))
    return pd.DataFrame(rows)


def excess(events: float, expected: float, se: float, level: float) -> tuple[float, float, float]:
    """The events beyond those expected without exposure, with limits that allow for both counts.

    `se` is that of the log of `expected`. The limits join the score limits of the count to those
    of the expectation, by the method of variance estimates recovery.
    """
    z = normal_quantile(level)
    margin = z * math.sqrt(events + z**2 / 4)
    lower_count, upper_count = events + z**2 / 2 - margin, events + z**2 / 2 + margin
    with np.errstate(over="ignore"):
        lowest, highest = expected * np.exp([-z * se, z * se])
    value = events - expected
    lower = value - math.hypot(events - lower_count, highest - expected)
    return value, lower, value + math.hypot(upper_count - events, expected - lowest)


def exact_excess(
    events: float, expected: float, se: float, ratio_limits: tuple[float, float], level: float
) -> tuple[float, float, float]:
    """The same from a ratio's exact limits, so that both intervals take the same side.

    Events caused are a share of those seen, and events prevented a share of those expected. Each
    limit joins that share to the exact Poisson limit of its count that widens the interval.
    """
    tail = (1 - level) / 2

    def poisson_limits(count: float) -> Floats:
        return np.asarray(scipy.special.gammaincinv([count, count + 1], [tail, 1 - tail]), float)

    # The expectation is as precise as a count of 1 / se² events at baseline.
    of_expected = expected * se**2 * poisson_limits(se**-2) if se else np.full(2, expected)
    lower, upper = (
        poisson_limits(events) * (1 - 1 / ratio) if ratio >= 1 else of_expected * (ratio - 1)
        for ratio in ratio_limits
    )
    return events - expected, float(lower.min()), float(upper.max())


def joint_windows(model: FittedModel, study: Study) -> pd.DataFrame:
    """For each risk window of an exposure in an interaction, with all of its joint windows.

    A row has their `events`, those `expected` had the other exposures acted alone, and the `se` of
    the log of that expectation.
    """
    return pd.DataFrame(
        effect.labels() | _with_joint_windows(part, effect)
        for part in model.parts
        for effect in part.effects
        if effect.kind == "risk" and effect.exposure in chain(*study.interactions)
    )


def _attributable(row: Mapping[Any, Any], study: Study) -> dict[str, float]:
    doses, figures = math.nan if pd.isna(row["doses"]) else row["doses"], {}
    if row["status"] == OK and "expected" in row:
        events, level = float(row["events"]), study.inference.level
        if study.inference.is_exact:
            ratio_limits = row["lower"], row["upper"]
            limits = exact_excess(events, row["expected"], row["se"], ratio_limits, level)
        else:
            limits = excess(events, row["expected"], row["se"], level)
        for ending, value in zip(("", "_lower", "_upper"), limits, strict=True):
            figures[f"attributable{ending}"] = value
            figures[f"per_million{ending}"] = 1e6 * value / doses
    return figures


def _doses(study: Study, row: Mapping[Any, Any]) -> float:
    # All the doses would be too many for the events of one subgroup or level.
    if row["subgroup"] or row["level"]:
        return math.nan
    given = study.denominators.doses.get(row["exposure"], ())
    return listed_doses(given, row["dose"], study.exposures[row["exposure"]].episodes == "first")


def _with_joint_windows(part: Part, effect: Effect) -> dict[str, object]:
    fit, events, counts, log_ratios, contrasts = part.solution.fit, 0.0, [], [], []
    for count, contrast in _occupied_windows(part, effect):
        events += count
        estimate = fit.estimate(contrast) if fit else None
        if estimate and estimate.status == OK:
            counts.append(count)
            log_ratios.append(estimate.value)
            contrasts.append(contrast)
        # Where the other exposure alone has no events, none are expected.
        elif not estimate or estimate.value != math.inf:
            return {"reason": _UNKNOWN_JOINT}
    if not fit or not counts:
        return {"reason": _UNKNOWN_JOINT}
    expected = np.array(counts) / np.exp(log_ratios)
    # Each ratio's variance holds that of its own count, which the expectation does not share.
    covariance = fit.covariance(np.array(contrasts)) - np.diag(1 / np.array(counts))
    shares = expected / expected.sum()
    se = math.sqrt(max(shares @ covariance @ shares, 0))
    return {"events": events, "expected": expected.sum(), "se": se}


def _occupied_windows(part: Part, effect: Effect) -> Iterable[tuple[float, Floats]]:
    """The window's events under each state of the other exposures, and its own effect there."""
    study, cells, design = part.study, part.solution.cells, part.solution.design
    name, keys = effect.exposure, []
    for pair in study.interactions:
        for partner in (other for other in pair if name in pair and other != name):
            exposure = study.exposures[partner]
            for carrier in dict.fromkeys([partner, *carriers(partner, exposure)]):
                keys += [window_key(carrier), dose_key(carrier), level_key(carrier)]
            keys += map(covariate_key, exposure.by)
    keys = [key for key in keys if key in cells.levels]
    windows = {key for key in keys if key.startswith(window_key(""))}
    pattern = {key: level for key, level in effect.pattern.items() if key not in windows}
    events = cells.totals[0]
    chosen = np.flatnonzero(cells.where(pattern) & (events > 0))
    state, first = distinct_rows([cells.levels[key][chosen] for key in keys])
    unexposed = dict.fromkeys(map(window_key, carriers(name, study.exposures[name])), 0)
    # States that the model does not tell apart share their effect, and so their count.
    by_contrast: dict[bytes, tuple[float, Floats]] = {}
    for count, cell in zip(np.bincount(state, events[chosen]), chosen[first], strict=True):
        exposed = pattern | {key: int(cells.levels[key][cell]) for key in keys}
        contrast = design.row(exposed) - design.row(exposed | unexposed)
        earlier, _ = by_contrast.get(contrast.tobytes(), (0.0, contrast))
        by_contrast[contrast.tobytes()] = earlier + float(count), contrast
    return by_contrast.values()


def comparator_ratios(model: FittedModel, study: Study) -> pd.DataFrame:
    """Each exposure's relative incidence over that of its active comparator."""
    table, covariance, rows = model.table(), model.covariance(), []
    for name, comparator in study.comparators.items():
        others = table[table["exposure"] == comparator]
        for place, row in table[table["exposure"] == name].to_dict("index").items():
            names = {key: row[key] for key in ("model", "exposure", "kind", *_SAME)}
            twin = others[(others[_SAME] == [row[key] for key in _SAME]).all(axis=1)]
            if twin.empty:
                columns = without_numbers(
                    "no_person_time", f"{comparator} has no such dose or level."
                )
            elif {row["status"], twin["status"].iloc[0]} != {OK}:
                gap = row if row["status"] != OK else twin.iloc[0].to_dict()
                columns = without_numbers(gap["status"], f"For {gap['exposure']}: {gap['reason']}")
            else:
                first, second = table.index.get_indexer(pd.Index([place, twin.index[0]]))
                variance = covariance[first, first] + covariance[second, second]
                variance -= 2 * covariance[first, second]
                value = row["log_ri"] - twin["log_ri"].iloc[0]
                columns = estimate_fields(wald(value, variance, study.inference.level), events=1)
            rows.append(names | {"comparator": comparator} | columns)
    return pd.DataFrame(rows)


def modifier_tests(tests: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The tests of whether an exposure's effect differs by a fixed covariate."""
    terms = tuple(
        f" without {name}:{column}"
        for name, exposure in study.exposures_of_interest.items()
        for column in exposure.by
    )
    return tests[tests["reduced"].str.endswith(terms)]


def adjusted_p_values(effects: pd.DataFrame, tests: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The p-values adjusted for their number, within each family of tests."""
    return adjusted_families({EFFECTS: effects, MODIFIERS: modifier_tests(tests, study)}, study)


def adjusted_families(by_family: Mapping[str, pd.DataFrame], study: Study) -> pd.DataFrame:
    # It is slow to import, and most users of this module do not need it.
    from statsmodels.stats.multitest import multipletests

    families = []
    for family, rows in by_family.items():
        if len(rows):
            # A planned test counts, whether or not it gave a p-value.
            adjusted = multipletests(rows["p"].fillna(1), method=_METHODS[study.multiplicity])[1]
            rows = rows.assign(family=family, tests=len(rows), method=study.multiplicity)
            families.append(rows.assign(adjusted_p=np.where(rows["p"].notna(), adjusted, np.nan)))
    return pd.concat(families) if families else pd.DataFrame()
