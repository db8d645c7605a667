"""A study's analyses and its checklist on many simulated extracts."""

import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any

import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.estimation.status import OK, REFERENCE
from sccs_core.frames import Results
from sccs_core.simulation import route
from sccs_core.simulation.scenario import USUAL_CASES
from sccs_core.simulation.simulator import Simulator
from sccs_core.sources.tables import Frames
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.simulation import Simulation
from sccs_core.study.sources import code_files

NAMES = [
    "analysis",
    "model",
    "event_type",
    "exposure",
    "window",
    "kind",
    "dose",
    "subgroup",
    "level",
]
"""The columns that tell which quantity a row estimates."""
CURVE = "curve"
SMALL_STUDIES = (300, 100)
"""The further numbers of cases, at which a check has to admit what it cannot tell."""
_TEXTS = [*NAMES, "reference", "status", "reason"]
_NUMBERS = ["cases", "log_ri", "se", "lower", "upper"]

_Row = dict[Any, Any]


def run_replicates(plan: Plan, numbers: Iterable[int]) -> pd.DataFrame:
    """A row for each replicate and estimate. An analysis that failed has one without names."""
    simulator, rows = Simulator(plan), []
    for number in numbers:
        tables = simulator.tables(number)
        for name, study in plan.items():
            for source in () if study.data.database else study.sources:
                # Any other file would be read from the disk, and pass for simulated.
                if source.file not in tables and source not in code_files(study.sources):
                    raise SccsError(
                        f"Analysis {name!r} reads {source.file}, and only the primary analysis's "
                        "files are simulated. Remove the analysis, or give it a study file of "
                        "its own."
                    )
            rows += [row | {"replicate": number, "analysis": name} for row in _rows(study, tables)]
    table = pd.DataFrame(rows, columns=["replicate", *_TEXTS, *_NUMBERS])
    texts = {name: table[name].astype(str).fillna("") for name in _TEXTS}
    return table.assign(**texts).astype(dict.fromkeys(_NUMBERS, float))


def _rows(study: Study, tables: Frames) -> list[_Row]:
    try:
        results = route.analyse(study, tables)
    except SccsError as error:
        return [{"status": "bad_input", "reason": " ".join(str(error).split())}]
    except (ArithmeticError, ValueError) as error:
        return [{"status": "failed", "reason": f"The fit failed with {type(error).__name__}."}]
    cases = dict(zip(results["cases"]["event_type"], results["cases"]["cases"], strict=True))
    rows = [*_records(results, "estimates"), *_time_rows(study, results), *_curve_rows(results)]
    counted = [row | {"cases": cases.get(row["event_type"])} for row in rows]
    return counted or [{"status": "no_cases", "reason": "No case is left to analyse."}]


def _time_rows(study: Study, results: Results) -> Iterator[_Row]:
    """Groups against their reference. Those whose cuts follow the data have no fixed meaning."""
    rows = _records(results, "time_effects")

    curve_of = itemgetter("event_type", "factor", "subgroup")

    references = {curve_of(row): row["group"] for row in rows if row["status"] == REFERENCE}
    for row in rows:
        groups, reference = study.time_groups.get(row["factor"]), references.get(curve_of(row))
        if groups and groups.stated_cuts and reference and row["status"] != REFERENCE:
            names = {"exposure": row["factor"], "kind": row["factor"], "window": row["group"]}
            yield row | names | {"reference": reference}


def _curve_rows(results: Results) -> Iterator[_Row]:
    """The exposure curve, with each day for a window."""
    for row in _records(results, "curves"):
        if row["factor"] == "exposure":
            log_ri = math.log(row["ri"]) if row["ri"] > 0 else math.nan
            status = "separation" if math.isnan(log_ri) else OK
            names = {"kind": CURVE, "window": str(row["day"])}
            yield row | names | {"log_ri": log_ri, "status": status}


def _records(results: Results, name: str) -> list[_Row]:
    return results[name].to_dict("records") if name in results else []


def run_checklists(plan: Plan, numbers: Iterable[int]) -> pd.DataFrame:
    """A row for each size, replicate and item that the study's criteria name."""
    study, numbers, rows = plan[PRIMARY], list(numbers), []
    items, settings = (
        study.validation.items if study.validation else (),
        study.simulation or Simulation(),
    )
    full_size = settings.people or settings.cases or USUAL_CASES
    plans = {full_size: plan}
    for size in SMALL_STUDIES:
        # A cohort's cases cannot be set.
        if size < full_size and not settings.people:
            smaller = settings.replace(cases=size)
            plans[size] = plan | {PRIMARY: study.replace(simulation=smaller)}
    for size in plans if items else ():
        simulator = Simulator(plans[size])
        for number in numbers:
            answers = route.answer(study, simulator.tables(number), items)
            rows += [(size, number, *pair) for pair in answers.items()]
    return pd.DataFrame(rows, columns=["size", "replicate", "item", "answer"])
