"""Pairs that are parts of another, as a drug is of its class or a narrow outcome of a broad one.

The whole less its parts is a count too, and can be that of a part which is hidden.
"""

import re
from collections import defaultdict
from collections.abc import Mapping

from sccs_core.frames import Results
from sccs_core.results.small_counts.hidden_counts import is_small, leave_few
from sccs_core.results.withholding import of_primary
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair
from sccs_core.study.sections.report import SmallCells
from sccs_core.study.sources import Codes
from sccs_core.study.windows import BASELINE

_Pair = tuple[str, str]
"""Its outcome and its exposure."""
_Parts = dict[str, list[str]]
_Counts = dict[tuple[str, ...], int]


def pairs_to_hide(results: Results, study: Study, policy: SmallCells) -> set[_Pair]:
    """The pairs that have to be hidden, since they would leave few of a whole. The largest stay."""
    outcomes, exposures = _nesting(study)
    if not outcomes and not exposures:
        return set()
    counts, to_hide = _counts(results, policy), set[_Pair]()
    for (outcome, exposure), whole in counts.items():
        for parts in (
            [(part, exposure) for part in outcomes.get(outcome, ())],
            [(outcome, part) for part in exposures.get(exposure, ())],
        ):
            shown: list[_Counts] = []
            parts = [part for part in parts if part in counts and part not in to_hide]
            for part in sorted(parts, key=lambda part: -sum(counts[part].values())):
                together = [*shown, counts[part]]
                if any(
                    leave_few(count, [other.get(key, 0) for other in together], policy)
                    for key, count in whole.items()
                ):
                    to_hide.add(part)
                else:
                    shown = together
    return to_hide


def is_nested(pair: Pair, study: Study) -> bool:
    """Whether the pair's outcome or exposure is a part of another, or has such parts."""
    return any(
        name == whole or name in parts
        for name, nesting in zip((pair.outcome, pair.exposure), _nesting(study), strict=True)
        for whole, parts in nesting.items()
    )


def _counts(results: Results, policy: SmallCells) -> dict[_Pair, _Counts]:
    """Of each pair, the totals and the windows' counts that are not small."""
    counts: dict[_Pair, _Counts] = defaultdict(dict)
    totals, windows = of_primary(results["cases"]), of_primary(results["counts"])
    for rows, keys in (
        (totals.dropna(subset="events"), ()),
        (windows[windows["kind"] != BASELINE], ("window", "dose", "subgroup", "level")),
    ):
        for row in rows.to_dict("records"):
            for name in ("cases", "events"):
                if not is_small(row[name], policy):
                    place = (name, *(row[key] for key in keys))
                    counts[row["event_type"], row["exposure"]][place] = int(row[name])
    return dict(counts)


def _parts(codes: Mapping[str, frozenset[str]]) -> _Parts:
    """For each name, the others all of whose codes its own take in."""
    patterns = {
        name: re.compile("|".join(".*".join(map(re.escape, code.split("*"))) for code in texts))
        for name, texts in codes.items()
    }
    parts = defaultdict(list)
    # A list of one plain code has no parts, and a study can have thousands of those.
    for whole in (name for name in codes if len(codes[name]) > 1 or "*" in "".join(codes[name])):
        for part, texts in codes.items():
            if texts != codes[whole] and all(map(patterns[whole].fullmatch, texts)):
                parts[whole].append(part)
    return dict(parts)


def _nesting(study: Study) -> tuple[_Parts, _Parts]:
    """The parts of each outcome, and those of each exposure."""
    outcomes = _written(study.data.event_codes or {})
    for label, outcome in study.data.outcomes.items():
        outcomes[label] = frozenset(map(str, outcome.concepts or outcome.cohorts))
    exposures = _written({name: exposure.codes for name, exposure in study.exposures.items()})
    for name, exposure in study.exposures.items():
        if exposure.ids:
            exposures[name] = frozenset(map(str, exposure.ids))
    return _parts(outcomes), _parts(exposures)


def _written(lists: Mapping[str, Codes | None]) -> dict[str, frozenset[str]]:
    """The code lists that stand in the study file itself."""
    return {
        name: frozenset(codes.values) for name, codes in lists.items() if codes and not codes.table
    }
