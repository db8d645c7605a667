"""The final report's tables, with their rows and columns and without their numbers."""

from collections.abc import Iterator
from itertools import product

from sccs_core.estimation.stages import planned_comparisons
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.sections.characteristics import (
    CAPTION,
    GROUP_HEADINGS,
    indented,
    title_of,
)
from sccs_core.report.sections.estimates.heterogeneity import STATISTIC
from sccs_core.report.sections.estimates.phrases import window_label
from sccs_core.report.sections.methods.screen import has_controls
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.study.description import EVERYONE, Characteristic, described, has_ages, kind_of_end
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import NESTED_MODELS, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import JOINT, Exposure
from sccs_core.study.windows import BASELINE
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import model_meaning, quantity_rise, with_commas

_COUNT, _SHARE, _MEDIAN, _P = "n", "n (%)", "x (x to x)", "x.xxx"
_RATIO, _EXCESS = "x.xx (x.xx to x.xx)", "x.x (x.x to x.x)"
_EACH_TYPE = "Each type"
_MAX_TYPES, _MAX_PAIR_ROWS = 3, 40
_Line = tuple[str, str, str]
"""A row's exposure, its window, and the kind of that."""


def shells(planned: PlannedStudy) -> str:
    study = planned.study
    names = {PRIMARY: "estimates"}
    names |= {name: f"secondary-{place}" for place, name in enumerate(study.secondary, start=1)}
    shell = _of_screen if study.pairs else _estimates
    main, *secondary = (shell(planned, analysis, name) for analysis, name in names.items())
    return blocks(
        "The report's main tables will have these rows and columns. An n stands for a count, and "
        "an x for a digit. A row for each dose, type or value is repeated for those that the data "
        "hold.",
        "" if study.pairs else _characteristics(planned),
        main,
        "" if study.pairs else _models(study),
        *secondary,
        "" if study.pairs else _assumptions(planned),
    )


def _characteristics(planned: PlannedStudy) -> str:
    study, label = planned.study, planned.label
    lines = [(title_of(Characteristic.CASES, "", label), _COUNT)]
    if has_ages(study):
        lines.append((title_of(Characteristic.AGE_AT_EVENT, "", label), _MEDIAN))
    for name in described(planned.plan):
        lines.append((title_of(Characteristic.COVARIATE, name, label), ""))
        if bands := study.covariates.get(name):
            lines += [(indented(label("value", band, name)), _SHARE) for band in bands.levels[:-1]]
        else:
            may_be_numbers = name in study.report.describe and name not in study.case_covariates
            lines.append((indented("each value" + ", or the median" * may_be_numbers), _SHARE))
    lines.append((title_of(Characteristic.FOLLOW_UP, "", label), _MEDIAN))
    if study.events == "all" and not study.small_cells:
        lines.append((f"{title_of(Characteristic.RECURRENT, '', label)}, if any", _SHARE))
    if kind := kind_of_end(study):
        lines.append((title_of(kind, "", label), _SHARE))
    for name, exposure in study.exposures.items():
        lines.append((title_of(Characteristic.EXPOSED, name, label), _SHARE))
        if exposure.episodes != "first" and (exposure.table or len(exposure.start) != 1):
            lines.append((indented("by number of doses or episodes"), _SHARE))
    groups = GROUP_HEADINGS if study.exposures_of_interest else [EVERYONE]
    headings = [GROUP_HEADINGS[group] for group in groups]
    if study.typed:
        types = [capitalised(label("event_type", name)) for name in study.data.type_labels]
        headings += types if 0 < len(types) <= _MAX_TYPES else [_EACH_TYPE]
    titles, cells = zip(*lines, strict=True)
    return table(
        "characteristics", CAPTION, {"Characteristic": titles}, dict.fromkeys(headings, cells)
    )


def _estimates(planned: PlannedStudy, analysis: str, name: str) -> str:
    study, label = planned.plan[analysis], planned.label
    types = {ALL_TYPES: label("event_type", ALL_TYPES) if study.typed else ""}
    if study.typed and study.headline_model != "common":
        types = {key: label("event_type", key) for key in study.data.type_labels}
    rows = [
        (capitalised(words), *line)
        for event_type, words in (types or {ALL_TYPES: _EACH_TYPE}).items()
        for line in _lines(planned, analysis, event_type)
    ]
    if not rows:
        return ""
    types_of_rows, exposures, windows, kinds = zip(*rows, strict=True)
    interval, given = numbers.interval_name(study.inference.level), planned.study.denominators
    excess = "Excess per million doses" if given.doses or given.doses_table else "Excess events"
    caption = "Events, person-time and relative incidence in each window."
    if analysis != PRIMARY:
        caption = f"The secondary analysis {literal(quoted(label('analysis', analysis)))}."
    return table(
        name,
        caption,
        {
            "Event type": types_of_rows,
            "Exposure": map(capitalised, exposures),
            "Window": list(map(capitalised, windows)),
        },
        {
            "Events": [_COUNT] * len(rows),
            "Person-years": ["x.x"] * len(rows),
            f"Relative incidence ({interval})": [
                "1 (reference)" if kind == BASELINE else _RATIO for kind in kinds
            ],
            f"{excess} ({interval})": [_EXCESS if kind == "risk" else "" for kind in kinds],
        },
    )


def _lines(planned: PlannedStudy, analysis: str, event_type: str) -> Iterator[_Line]:
    study, label = planned.plan[analysis], planned.label
    for name, exposure in study.exposures_of_interest.items():
        by = listed(label("covariate", column) for column in exposure.by)
        subgroup = f"each value of {by}" if by else ""
        yield with_commas(label("exposure", name), subgroup), BASELINE, BASELINE
        windows = exposure.windows_of(event_type).items()
        for dose, (key, window) in product(_doses(planned, name, exposure), windows):
            if analysis == PRIMARY or window.kind in ("risk", "washout"):
                words = _window(planned, analysis, event_type, name, key)
                level = "each level" if exposure.level and window.kind == "risk" else ""
                subject = with_commas(label("exposure", name), dose, subgroup)
                yield subject, with_commas(words, level), window.kind
    for first, second in study.interactions:
        both = label("exposure", f"{first}+{second}")
        for suffix in (" together", ", interaction"):
            yield both + suffix, "each pair of risk windows", JOINT
    for name, quantity in study.quantities.items():
        subject = quantity_rise(label("exposure", name), quantity)
        yield from ((subject, label("window", lag, name), "") for lag in quantity.effects)


def _doses(planned: PlannedStudy, name: str, exposure: Exposure) -> list[str]:
    if exposure.doses != "separate" or exposure.episodes == "first":
        return [""]
    if len(exposure.start) < 2:
        return ["each dose"]
    return [planned.label("dose", dose, name) for dose in range(1, len(exposure.start) + 1)]


def _window(planned: PlannedStudy, analysis: str, event_type: str, name: str, key: str) -> str:
    row = {"analysis": analysis, "event_type": event_type, "exposure": name, "window": key}
    return window_label(planned, row | {"level": ""})


def _models(study: Study) -> str:
    if not any(test.reduced in NESTED_MODELS for test in planned_comparisons(study)):
        return ""
    models = NESTED_MODELS if study.time_scales else NESTED_MODELS[:2]
    tests = {STATISTIC: "x.xx", "df": _COUNT, "p": _P}
    return table(
        "model-comparison",
        "The multi-type models, each tested against the one above it.",
        {"Model": [capitalised(model_meaning(study, model)) for model in models]},
        {"Parameters": [_COUNT] * len(models), "\u22122 log L": ["x.xx"] * len(models)}
        | {heading: ["", *[cell] * (len(models) - 1)] for heading, cell in tests.items()},
    )


def _assumptions(planned: PlannedStudy) -> str:
    items = {item: entry for item, entry in ITEMS.items() if entry.heading}
    columns = {
        "Assumption": [capitalised(planned.label("item", item)) for item in items],
        "Verdict": ["\u2026"] * len(items),
        "If it fails": [planned.study.unit.words(entry.if_failed) for entry in items.values()],
        "Remedy": ["\u2026"] * len(items),
    }
    caption = "The assumptions of the method, and other conditions for a sound estimate."
    return table("assumptions", caption, columns)


def _of_screen(planned: PlannedStudy, analysis: str, name: str) -> str:
    study, label, pairs = planned.plan[analysis], planned.label, planned.table("pairs", analysis)
    rows = [
        (
            label("exposure", exposure),
            "" if outcome == ALL_TYPES else label("event_type", outcome),
            label("window", key, exposure, analysis),
        )
        for exposure, outcome in pairs[pairs["control"] == ""][
            ["exposure", "event_type"]
        ].to_numpy()
        if exposure in study.exposures
        for key, window in study.exposures[exposure].windows_of(outcome).items()
        if window.kind == "risk"
    ]
    if not 0 < len(rows) <= _MAX_PAIR_ROWS:
        rows = [("each exposure", "each outcome", "each risk window")]
    names = zip(("Exposure", "Outcome", "Window"), zip(*rows, strict=True), strict=True)
    cells = {"Events": _COUNT, "RI": "x.xx"}
    cells[numbers.interval_name(study.inference.level)] = "x.xx to x.xx"
    if has_controls(study):
        cells[f"Calibrated RI ({numbers.interval_name(study.inference.level)})"] = _RATIO
    cells |= {"p": _P, "Adjusted p": _P}
    of_analysis = f"The secondary analysis {literal(quoted(label('analysis', analysis)))}."
    return table(
        name,
        sentences(of_analysis * (analysis != PRIMARY), "Relative incidence (RI) against baseline."),
        {heading: list(map(capitalised, column)) for heading, column in names},
        {heading: [cell] * len(rows) for heading, cell in cells.items()},
    )
