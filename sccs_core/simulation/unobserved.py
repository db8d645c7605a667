"""Simulated spans for `population.unobserved`. They have no bearing on events or exposures."""

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.study.plan import Plan
from sccs_core.study.sections.unobserved import Unobserved

SHARE_WITH_SPAN, LONGEST_SPAN = 0.3, 14


def kinds_of_span(plan: Plan) -> list[Unobserved]:
    """One rule for each set of columns or records that any analysis reads spans from."""
    rules = (rule for study in plan.values() for rule in study.population.unobserved.values())
    by_source: dict[object, Unobserved] = {}
    for rule in rules:
        key = (rule.table and rule.table.file, rule.start, *rule.records)
        if key not in by_source or rule.end:
            by_source[key] = rule
    return list(by_source.values())


def draw_spans(start: Ints, end: Ints, generator: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """The person, the first and the last day of each span. It starts within their observation."""
    person = np.flatnonzero(generator.random(len(start)) < SHARE_WITH_SPAN)
    first = generator.integers(start[person], end[person] + 1)
    return person, first, first + generator.integers(LONGEST_SPAN, size=len(person))
