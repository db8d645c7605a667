"""The main text's account of the sensitivity analyses: what could bias the result, and how."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.analysis.sensitivity.verdicts import (
    AGREES,
    CHANGES,
    FAILED,
    NO_PRIMARY,
    SIDE_CHANGES,
    asked_rows,
    side_of_1,
    verdict_by_analysis,
)
from sccs_core.diagnostics.answers import MET, NOT_APPLICABLE
from sccs_core.report.figures.forest import sensitivity_forest
from sccs_core.report.figures.style import Titled
from sccs_core.report.markdown import blocks, bullets, link, literal, sentences
from sccs_core.report.sections.assumption_table import after_remedy, doubts
from sccs_core.report.sections.concerns import raised_when_set_apart, resting_on_outside_rates
from sccs_core.report.sections.movement import followed, largest, moves, other_days
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT
from sccs_core.study.plan import PRIMARY
from sccs_core.text import counted, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import Row

_MAX_PANELS, _MAX_LINES, _MAX_CHANGES, _MAX_RANGES = 4, 24, 4, 6
_SIDES = {1: "lay above 1", 0: "included 1", -1: "lay below 1"}


def sensitivity(stored: StoredStudy) -> str:
    chosen = followed(stored)
    panels = list(beside_primary(stored, _clearest(stored, chosen)))
    figure = _figure(stored, panels)
    which = "" if len(panels) == len(chosen) else f", for {len(panels)} of these estimates"
    return blocks(
        sentences(
            survival(stored),
            _unproven_move(stored),
            _ranges(list(beside_primary(stored, chosen))) if len(chosen) <= _MAX_RANGES else "",
            f"@fig-sensitivity-1 sets each analysis beside the primary one{which}."
            if figure
            else "",
            f"The {link('appendix', 'sensitivity-details')} lists the analyses"
            + (", with their estimates." if panels else " and why any was not run."),
        ),
        *_changes(stored),
        figure,
        _biases(stored),
        stored.statement("other_designs"),
    )


def survival(stored: StoredStudy) -> str:
    """How many analyses agree with the primary one, and which could not show it."""
    rows = stored.results["sensitivity"]
    by_analysis = verdict_by_analysis(rows)
    if stored.blinded:
        return "The results of the sensitivity analyses are withheld with the estimates."
    if not by_analysis:
        return "No sensitivity analysis could be set against the primary one."
    judged = {
        name: verdicts
        for name, verdicts in by_analysis.items()
        if verdicts & {AGREES, CHANGES, FAILED}
    }
    agreeing = [name for name, verdicts in judged.items() if not verdicts & {CHANGES, FAILED}]
    failed = [name for name in judged if FAILED in judged[name]]
    partial = [name for name in agreeing if judged[name] != {AGREES}]
    return sentences(
        _tally(len(judged), len(agreeing), _far_movers(stored, agreeing)),
        _described(len(by_analysis) - len(judged)) if judged else "",
        "A window without a primary estimate could not be compared."
        if rows["reason"].eq(NO_PRIMARY).any()
        else "",
        f"An estimate failed under {_names(stored, failed)}." if failed else "",
        f"Not every estimate could be compared under {_names(stored, partial)}." if partial else "",
    )


def _far_movers(stored: StoredStudy, agreeing: list[str]) -> str:
    """With few events an analysis can agree and yet move a finding far."""
    tolerated = stored.study.sensitivity.change
    names = {move.analysis for move in moves(stored, agreeing) if move.size > tolerated}
    if not names:
        return ""
    which = "it" if len(agreeing) == 1 else f"{len(names)} of those"
    return f", although {which} moved a main finding by more than {numbers.percent(tolerated)}"


def _tally(judged: int, agreeing: int, proviso: str) -> str:
    if not judged:
        return "No sensitivity analysis could be tested against the primary one, so none is judged."
    tested = "that could be tested against the primary one"
    outcome = f"showed no clear change{proviso}" if proviso else "agreed with it"
    if judged == 1:
        return f"The one sensitivity analysis {tested} {outcome if agreeing else 'did not agree'}."
    if agreeing == judged:
        return f"All {judged} sensitivity analyses {tested} {outcome}."
    return f"Of {judged} sensitivity analyses {tested}, {agreeing or 'none'} {outcome}."


def _described(count: int) -> str:
    if not count:
        return ""
    subject = "One other is" if count == 1 else f"Another {count} are"
    return (
        f"{subject} only described, since {'it' if count == 1 else 'they'} estimated something "
        "else or allowed no formal test."
    )


def _names(stored: StoredStudy, analyses: list[str]) -> str:
    if len(analyses) > _MAX_CHANGES:
        return f"{len(analyses)} analyses"
    return literal(listed(quoted(stored.label("analysis", name)) for name in analyses))


def beside_primary(stored: StoredStudy, estimates: pd.DataFrame) -> Iterator[Titled]:
    """Each of these primary estimates, and then what every analysis makes of it."""
    rows = stored.results["sensitivity"]
    for first in estimates.to_dict("records"):
        others = rows[(rows[EFFECT] == [first[key] for key in EFFECT]).all(axis=1)]
        primary = pd.DataFrame([first | {"verdict": PRIMARY, "part": ""}])
        yield stored.label.effect(first), pd.concat([primary, others], ignore_index=True)


def _clearest(stored: StoredStudy, chosen: pd.DataFrame) -> pd.DataFrame:
    """As many as a figure holds: any that moved most, and then each exposure's clearest."""
    if chosen.empty:
        return chosen
    by_p = chosen.sort_values("p", kind="stable")
    places = by_p.groupby(["event_type", "exposure"]).cumcount()
    every = moves(stored)
    if largest(stored, every):
        labels = [stored.label.effect(row) for row in by_p.to_dict("records")]
        places[[label == every[0].effect for label in labels]] = -1
    return chosen.loc[sorted(places.sort_values(kind="stable").index[:_MAX_PANELS])]


def _unproven_move(stored: StoredStudy) -> str:
    """Agreement must not pass for stability where a finding moved far."""
    every = moves(stored)
    meaning = (
        "A change counts as clear if it is large enough to matter, and larger than chance would "
        "give among so many comparisons."
    )
    # A clear change is listed below.
    is_unproven = every and not every[0].is_clear
    return sentences(meaning * bool(every), literal(largest(stored, every)) if is_unproven else "")


def _ranges(panels: list[Titled]) -> str:
    """How far the analyses that ask the same question move each finding."""
    ranges = []
    for title, rows in panels:
        ratios = rows["ri"][rows["verdict"].isin([AGREES, CHANGES])]
        if len(ratios) > 1:
            # Written with "to", the range would pass for a confidence interval.
            lowest, highest = numbers.ratio(ratios.min()), numbers.ratio(ratios.max())
            span = f"between {lowest} and {highest}" if lowest != highest else f"at {lowest}"
            ranges.append(f"{span} for {title}")
    if not ranges:
        return ""
    return literal(
        f"In the analyses that were tested, the relative incidence lay {'; '.join(ranges)}."
    )


def _changes(stored: StoredStudy) -> Iterator[str]:
    rows = stored.results["sensitivity"]
    rows = rows[rows["verdict"] == CHANGES]
    if rows.empty:
        return
    asked = asked_rows(stored.results["estimates"], stored.plan, PRIMARY)
    rows = rows.merge(asked[[*EFFECT, "ri"]], on=EFFECT, suffixes=("", "_primary"))
    findings = stored.findings[stored.findings["analysis"] == PRIMARY]
    # A finding comes first, then an interval that changes sides, and then the largest change.
    order = pd.DataFrame(
        {
            "finding": _keys(rows).isin(_keys(findings)),
            "side": rows["reason"].str.contains(SIDE_CHANGES, regex=False),
            "size": (rows["ri"] / rows["ri_primary"]).map(lambda ratio: max(ratio, 1 / ratio)),
        }
    )
    rows = rows.loc[order.sort_values(list(order.columns), ascending=False).index]
    groups = [group.to_dict("records") for _, group in rows.groupby("analysis", sort=False)]
    lines = [literal(_change(stored, *group)) for group in groups[:_MAX_CHANGES]]
    if others := [group[0]["analysis"] for group in groups[_MAX_CHANGES:]]:
        lines.append(f"A result also changed under {_names(stored, others)}.")
    count = "one analysis" if len(groups) == 1 else f"{len(groups)} analyses"
    yield f"**A result changed under {count}.**"
    yield bullets(lines)


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[EFFECT])


def _change(stored: StoredStudy, row: Row, *others: Row) -> str:
    effect = stored.label.effect({**row, "analysis": PRIMARY})
    estimate = numbers.with_limits(numbers.ratio(row["ri"]), row["lower"], row["upper"])
    turns = SIDE_CHANGES in row["reason"]
    return sentences(
        f"{capitalised(stored.label('analysis', row['analysis']))}: the relative incidence for "
        f"{effect} {'rose' if row['ri'] > row['ri_primary'] else 'fell'} from "
        f"{numbers.ratio(row['ri_primary'])} to {estimate}"
        + (f", so that its interval {_SIDES[side_of_1(row)]}." if turns else "."),
        f"It also changed {counted(len(others), 'other estimate')}." if others else "",
    )


def _figure(stored: StoredStudy, panels: list[Titled]) -> str:
    shown = pd.concat(rows for _, rows in panels).dropna(subset="ri") if panels else None
    if shown is None or shown["analysis"].nunique() < 3:
        return ""
    rank = shown["verdict"].map({PRIMARY: 0, CHANGES: 1, AGREES: 2}).fillna(3)
    names = rank.groupby(shown["analysis"], sort=False).min().sort_values(kind="stable").index
    drawn = [
        (title, _labelled(stored, rows[rows["analysis"].isin(names[:_MAX_LINES])]))
        for title, rows in panels
    ]
    change = stored.study.sensitivity.change
    return stored.figure(
        sensitivity_forest(drawn, change),
        "sensitivity-1",
        sentences(
            f"Relative incidence ({numbers.interval_name(stored.study.inference.level)}) under "
            f"each sensitivity analysis. The band is within a factor of {1 + change:g} of the "
            "primary estimate.",
            "An analysis that divides an estimate has a mark for each part, in order."
            if any(rows["analysis"].duplicated().any() for _, rows in drawn)
            else "",
            _other_windows(stored, shown, list(names[:_MAX_LINES])),
            _one_smoothed(stored, list(names[:_MAX_LINES])),
            "The appendix has further analyses." if len(names) > _MAX_LINES else "",
        ),
        "A forest plot of the primary estimate and of each sensitivity analysis",
    )


def _other_windows(stored: StoredStudy, rows: pd.DataFrame, analyses: list[str]) -> str:
    """A row whose window was moved stands under the primary window's name."""
    changes, idle = [], []
    for name in analyses:
        records = rows[rows["analysis"] == name].to_dict("records")
        if spans := dict.fromkeys(filter(None, (other_days(stored, row) for row in records))):
            days = listed(spans) if len(spans) <= _MAX_CHANGES else "another span"
            changes.append(f"{quoted(stored.label('analysis', name))} has {days}")
        elif name in ("shorter_windows", "longer_windows"):
            idle.append(quoted(stored.label("analysis", name)))
    moved = (
        f"Where an analysis changes a window, its mark is for the new one: {'; '.join(changes)}."
    )
    elsewhere = f"Under {listed(idle)}, the window that changes is not one of these."
    return literal(sentences(moved if changes else "", elsewhere if idle else ""))


def _one_smoothed(stored: StoredStudy, analyses: list[str]) -> str:
    """Where one exposure of several gets a curve, the row says nothing of the others' shapes."""
    if len(stored.study.exposures_of_interest) > 1:
        for name in analyses:
            smoothed = stored.label.plan.get(name, stored.study).curved_exposure
            if smoothed and smoothed != stored.study.curved_exposure:
                label, exposure = stored.label("analysis", name), stored.label("exposure", smoothed)
                return literal(
                    f"Only {exposure} has a curve under {quoted(label)}, so that row does not test "
                    "the windows of the other exposures."
                )
    return ""


def _labelled(stored: StoredStudy, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(analysis=[stored.label("analysis", name) for name in rows["analysis"]])


def _biases(stored: StoredStudy) -> str:
    """The doubts that the checks raised, and the assumption that no check can confirm."""
    raised = {doubt.item: doubt.sentence for doubt in doubts(stored)}
    answer = stored.results["checklist"].set_index("item")["answer"]["A2"]
    if answer not in (MET, NOT_APPLICABLE):
        unproven = f"It cannot be ruled out that events prevent exposure, which {ITEMS['A2'].bias}."
        if stored.study.author.event_rules_out_exposure is False:
            unproven = (
                "The author states that events do not prevent exposure, and the cases alone "
                "cannot confirm it. If they did, the effect would be overstated."
            )
        raised.setdefault("A2", unproven)
    lines = [literal(sentences(text, after_remedy(stored, item))) for item, text in raised.items()]
    lines += [*raised_when_set_apart(stored), *resting_on_outside_rates(stored)]
    unmeasured = "Confounders that vary over time, and are not in the model, can bias either way."
    if lines:
        return blocks("**What could bias the result.**", bullets([*lines, unmeasured]))
    return f"**What could bias the result.** No check pointed to a bias. {unmeasured}"
