"""The parts of a study that have a plan and fingerprints of their own.

A part is an analysis, the checks, the description of the cases, the report, the lock or the
extraction. A pair with a report of its own has parts like any study, whose names start with
the pair's folder.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.pipeline.layout import CHECKS_PLAN, DESCRIPTION_PLAN, EXTRACT, LOCK, REPORT_PLAN
from sccs_core.study.plan import (
    PRIMARY,
    PRIMARY_ONLY,
    Plan,
    pair_plan,
    plan_from_json,
    plan_to_json,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair, pairs_of, reported_pairs
from sccs_core.study.sections.report import Report
from sccs_core.study.sections.sensitivity import Remedy
from sccs_core.text import batches

# Most sensitivity analyses are quick and many, so they share these jobs.
SHARED_JOBS = ("1", "2")
# Each of these defaults can take as long as all the quick ones, so it has a job of its name.
_COSTLY: tuple[Remedy, ...] = (
    "firth",
    "event_dependent_observation",
    "semiparametric",
    "smooth_exposure",
)


def kind_of(part: str) -> str:
    """The name of a part, without the folder of any pair."""
    return part.rpartition("/")[2]


def part_of(plan: Plan, part: str) -> Plan:
    """The whole plan for the report or the extraction, or else what this part depends on."""
    return parts_of(plan, [part])[part]


def parts_of(plan: Plan, parts: Iterable[str]) -> dict[str, Plan]:
    """The same for several parts. A pair's plan is slow to make, and its parts share it."""
    folders = {part: part.removesuffix(kind_of(part)) for part in parts}
    pairs = reported_pairs(plan[PRIMARY]) if any(folders.values()) else {}
    plans = {key: pair_plan(plan, pairs[key]) if key else plan for key in set(folders.values())}
    return {part: _needed_by(kind_of(part), plans[folder]) for part, folder in folders.items()}


def _needed_by(kind: str, plan: Plan) -> Plan:
    if kind in (REPORT_PLAN, EXTRACT):
        return plan
    if kind == CHECKS_PLAN:
        report_keys = ("title", "author", "report", "small_cells", "headline")
        return {name: _without(study, *report_keys) for name, study in plan.items()}
    if kind == DESCRIPTION_PLAN:
        study = plan[PRIMARY]
        kept = {"report": Report(describe=study.report.describe), "secondary": study.secondary}
        others = {name: _without(plan[name], "title") for name in study.secondary if name in plan}
        return {PRIMARY: _without(study, "title", *PRIMARY_ONLY).model_copy(update=kept)} | others
    # The reviews are read with the events, and a fault in them has to stop the run before any fit.
    unread = (key for key in PRIMARY_ONLY if key != "misclassification")
    return {kind: _without(plan[kind], "title", *unread)}


def plan_content(plan: Plan, lock: Lock, part: str) -> bytes:
    """The file from which a part's jobs take their settings."""
    return lock.content if part == LOCK else content_of(part_of(plan, part))


def content_of(plan: Plan) -> bytes:
    return plan_to_json(plan).encode()


def read_plan(path: Path) -> Plan:
    return plan_from_json(path.read_text("utf-8"))


def pair_jobs(plan: Plan) -> list[Sequence[tuple[str, Pair]]]:
    """Share out a screen's fits, so that a few pairs still spread and thousands stay cheap."""
    fits = [(name, pair) for name, study in plan.items() for pair in pairs_of(study)]
    return batches(fits, math.isqrt(len(fits)) + 1) if fits else []


def sensitivity_jobs(study: Study) -> list[str]:
    """The names of the jobs. Only the data tell which defaults are run, so a job can be idle."""
    settings = study.sensitivity
    costly = [name for name in _COSTLY if settings.defaults and name not in settings.skip]
    return [*SHARED_JOBS, *costly]


def _without(study: Study, *keys: str) -> Study:
    defaults = {key: Study.model_fields[key].get_default(call_default_factory=True) for key in keys}
    return study.model_copy(update=defaults)
