"""The main findings, and every planned analysis, with the rules that choose and judge it."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import NoReturn, cast

from sccs_core.analysis.sensitivity.few_events import MIN_EVENTS, needs_more_events
from sccs_core.analysis.sensitivity.remedies import (
    DEFAULTS,
    MAX_CASES_FOR_COSTLY,
    MAX_DOSES,
    SEPARATE_DOSES,
)
from sccs_core.analysis.sensitivity.verdicts import FALSE_ALARMS, MIN_CHANGE
from sccs_core.errors import SccsError
from sccs_core.report.findings import FEW_COMPARISONS, SHOWN_OF_A_NULL_STUDY
from sccs_core.report.markdown import blocks, bullets, literal, once_in_a_run, sentences, table
from sccs_core.report.sections.estimates.secondary import definition
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.sources.series import CaseSeries
from sccs_core.study.plan import PRIMARY, changed
from sccs_core.study.schema import Study
from sccs_core.study.sections.headline import Finding
from sccs_core.study.window_changes import grid_lengths
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.keys import keys_as_text
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import MULTIPLICITY_WORDS, model_meaning, with_commas

_FEW_CASES = f"there are at most {MAX_CASES_FOR_COSTLY:,} cases"
_RECURRENCES = "some case has a second event"
_CONDITIONS = {
    "from_exposure": "no case has a second dose",
    "event_dependent_exposure": f"the event is rare, and {_FEW_CASES}",
    "without_early_deaths": "some event lies before the last {days} of life",
    "event_dependent_observation": f"some observation ends early, and {_FEW_CASES}",
    "first_events": _RECURRENCES,
    "episodes": _RECURRENCES,
    "longer_episodes": _RECURRENCES,
    "more_groups": "the groups of time can be halved, or added",
    "smooth_age": f"ages are known, and {_FEW_CASES}",
    "semiparametric": f"ages are known, and {_FEW_CASES}",
    "with_season": "dates are known",
    "spline_calendar": "calendar time is known",
    "smooth_exposure": _FEW_CASES,
    "redrawn_dates": "dates are partial, or heaped on the 1st and 15th",
    "separate_doses": f"cases have 2 to {MAX_DOSES} doses whose effects the primary analysis pools",
    "firth": _FEW_CASES,
}
"""What the data must hold for each default analysis that asks them."""


def findings(planned: PlannedStudy) -> str:
    study = planned.study
    if study.headline:
        return blocks(
            "The report will open with these findings, whatever their size or direction:",
            bullets(f"{literal(_finding(planned, finding))}." for finding in study.headline),
        )
    return literal(
        f"No finding is nominated in advance. If there are at most {FEW_COMPARISONS} comparisons, "
        "the report will open with all of them. Otherwise it will open with those that remain at "
        f"the {numbers.percent(1 - study.inference.level)} level after adjustment by "
        f"{MULTIPLICITY_WORDS[study.multiplicity]}, or, if none does, with the "
        f"{SHOWN_OF_A_NULL_STUDY} smallest p values. It will say that they were chosen so."
    )


def _finding(planned: PlannedStudy, finding: Finding) -> str:
    label, exposure = planned.label, finding.exposure or ""
    words = with_commas(
        label("event_type", finding.event_type or ""),
        label("exposure", exposure) or "each exposure",
        label("dose", finding.dose or "", exposure),
        label("window", finding.window or "", exposure, finding.analysis) or "each risk window",
        label("level", finding.level or "", exposure),
        *(label.having(name, value) for name, value in finding.subgroup.items()),
    )
    is_primary = finding.analysis == PRIMARY
    name = quoted(label("analysis", finding.analysis))
    return capitalised(words) + ("" if is_primary else f", in the analysis {name}")


def primary(planned: PlannedStudy) -> str:
    study = planned.study
    controls = sum(planned.table("pairs")["control"] != "")
    of_interest = len(planned.table("pairs")) - controls
    beside = f", beside {counted(controls, 'control')}" if controls else ""
    return sentences(
        "The primary analysis is the one that the methods describe.",
        f"It has {counted(of_interest, 'pair')} of interest{beside}, which the appendix lists."
        if study.pairs
        else "",
        f"Its main results will come from the model with "
        f"{model_meaning(study, study.headline_model)}."
        if study.typed and not study.pairs
        else "",
        "No other analysis or test will be used to choose its model, or will replace it.",
        planned.statement("other_designs"),
    )


def secondary(planned: PlannedStudy) -> str:
    if not planned.study.secondary:
        return ""
    return blocks(
        "Each of these answers a further question, and will be reported as a main result.",
        bullets(_defined(planned, name) for name in planned.study.secondary),
    )


def further(planned: PlannedStudy) -> str:
    study, label = planned.study, planned.label
    names = [name for name in planned.plan if name != PRIMARY and name not in study.secondary]
    grid = listed((label("analysis", name) for name, _ in grid_lengths(study)), "and")
    return blocks(
        "Each of these will be reported beside the primary analysis." if names else "",
        bullets(_defined(planned, name) for name in names),
        literal(f"These lengths of window will be shown, without a verdict: {grid}.")
        if grid
        else "",
    )


def _defined(planned: PlannedStudy, name: str) -> str:
    title = f"*{literal(capitalised(planned.label('analysis', name)))}.*"
    # The label of a variant says what it is.
    return title if name in planned.study.variants else f"{title} {definition(planned, name)}"


def settings(planned: PlannedStudy) -> str:
    rows = planned.results["analyses"].query("analysis != @PRIMARY")
    return bullets(
        f"*{literal(capitalised(planned.label('analysis', name)))}.* "
        f"{literal(keys_as_text(json.loads(changes)))}."
        for name, changes in zip(rows["analysis"], rows["changes"], strict=True)
    )


def sensitivity(planned: PlannedStudy) -> str:
    study = planned.study
    has_further = len(planned.plan) > 1 + len(study.secondary)
    if study.pairs and not study.pair_reports:
        return "The default sensitivity analyses are not run for a screen."
    if not study.sensitivity.defaults:
        return blocks(
            "The default sensitivity analyses are left out of this plan.",
            _verdicts(study) if has_further else "",
        )
    return blocks(*_defaults(planned), _verdicts(study))


def _defaults(planned: PlannedStudy) -> Iterator[str]:
    study, label = planned.study, planned.label
    skipped = [name for name in DEFAULTS if name in study.sensitivity.skip]
    conditions = {name: _run_if(name, study) for name in DEFAULTS if name not in skipped}
    due = {name: _with_size(name, study, words) for name, words in conditions.items() if words}
    yield sentences(
        "For each pair that has a report of its own, the" if study.pairs else "The",
        "primary analysis will be repeated with the recognised remedy for each assumption "
        "(@tbl-defaults)."
        if due
        else "primary analysis has no remedy left to try.",
        "Which of them are run follows from the design and from what the data hold, and never from "
        "an estimated effect. One that would repeat another analysis is not run twice. One that "
        "would itself be biased, as first events are where recurrences are common, is left out or "
        "gets no verdict. The report will give the reason for each.",
    )
    columns = {
        "Assumption": once_in_a_run(capitalised(label("item", DEFAULTS[n].item)) for n in due),
        "Analysis": [capitalised(label("analysis", name)) for name in due],
        "Run if": list(map(capitalised, due.values())),
        "Question": ["Another" if DEFAULTS[name].asks_another_question else "Same" for name in due],
    }
    caption = (
        "The default sensitivity analyses. One that asks another question is described, and gets "
        "no verdict. Nor does one whose change has no sound standard error, as under a penalty."
    )
    yield table("defaults", caption, columns) if due else ""
    leads: dict[str, Iterable[str]] = {
        "The design rules these out, or has them already": [
            name for name in conditions if name not in due
        ],
        "The plan leaves these out": skipped,
    }
    for lead, chosen in leads.items():
        names = "; ".join(label("analysis", name) for name in chosen)
        yield literal(f"{lead}: {names}.") if names else ""


class _NeedsDataError(Exception):
    """The answer depends on the cases."""


class _NoCases:
    def __getattr__(self, name: str) -> NoReturn:
        raise _NeedsDataError


def _run_if(name: str, study: Study) -> str:
    """The analysis's own rule is asked without cases. The text is empty if it will never run."""
    days = study.unit.length(study.sensitivity.deaths_within)
    condition = _CONDITIONS.get(name, "the data allow it").format(days=days)
    pools_doses = any(
        exposure.doses == "shared" and exposure.episodes != "first"
        for exposure in study.exposures_of_interest.values()
    )
    # A database keeps the first event of each period, so there a case can still have two.
    has_one_event = study.events == "first" and not study.data.database
    if (has_one_event and condition == _RECURRENCES) or (
        name == SEPARATE_DOSES.name and not pools_doses
    ):
        return ""
    if study.pairs:
        return condition
    try:
        override = DEFAULTS[name].override(study, cast(CaseSeries, _NoCases()))
        return "always" if changed(study, override) != changed(study, {}) else ""
    except SccsError:
        return ""
    except _NeedsDataError:
        return condition


def _with_size(name: str, study: Study, condition: str) -> str:
    if not (study.population.risk_interval and needs_more_events(DEFAULTS[name], study)):
        return condition
    enough = f"there are at least {MIN_EVENTS} events"
    return enough if condition == "always" else f"{enough}, and {condition}"


def _verdicts(study: Study) -> str:
    least, tolerated = math.expm1(MIN_CHANGE), study.sensitivity.change
    return literal(
        "Each estimate will be compared with the primary one, by the standard error of their "
        "difference, which allows for the cases that they share. A difference is beyond chance if "
        f"it exceeds {numbers.percent(least)}, and is significant at the "
        f"{numbers.percent(FALSE_ALARMS)} level after Bonferroni's adjustment for the number of "
        "comparisons, and at the 1% level at least. It changes the conclusion if it is beyond "
        f"chance, and either its one-sided 95% limit exceeds {numbers.percent(tolerated)} or the "
        "confidence interval moves to another side of 1. Otherwise the two agree. An analysis that "
        "gives no estimate never counts as agreeing."
    )
