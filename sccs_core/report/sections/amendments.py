"""The locked plan, and each way in which the study differs from it."""

import json
import re
from collections.abc import Iterator
from datetime import date

import pandas as pd

from sccs_core.audit.plan.timing import ADDED, DROPPED, POST_HOC, REMOVED, SETTING
from sccs_core.report.checklist.table import lock_words
from sccs_core.report.markdown import blocks, bullets, link, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import NOT_FITTED
from sccs_core.study.plan import NOT_RUN, PRIMARY
from sccs_core.study.sections.pairs import PAIR
from sccs_core.text import counted, listed
from sccs_core.wording.names import capitalised, day_words, quoted
from sccs_core.wording.reasons import without_prompts
from sccs_core.wording.settings import change_words, setting_words
from sccs_core.wording.words import Row

_CORRECTED = "The first release of sccs-core made this lock, and read the plan in another way."
_NO_LOCK = "The analysis plan was not locked, so planned analyses cannot be told from later ones."


def plan_sentence(stored: StoredStudy) -> str:
    """For the main text: whether there was a lock, and how far the study departs from it."""
    versions = stored.results["amendments"]
    if versions.empty:
        return _NO_LOCK
    first, later, post_hoc = versions.iloc[0], versions.iloc[1:], _post_hoc(stored)
    locked = "The analysis plan was locked"
    locked += " after estimates had been made" if first["estimates_came_first"] else ""
    differences = []
    if len(later):
        late = int(later["estimates_came_first"].sum())
        some = f"{late} of them " if late < len(later) else ""
        after = f" ({some}after estimates had been made)" if late else ""
        differences.append(f"it had {counted(len(later), 'amendment')}{after}")
    if first["changes"]:
        differences.append("a correction of the software changed its meaning")
    if PRIMARY in post_hoc:
        differences.append("the primary analysis is not as first planned")
    elif post_hoc:
        differences.append(f"{_analyses(len(post_hoc))} added or changed")
    if missing := len(list(_not_run(stored))):
        differences.append(f"{_analyses(missing)} planned but not carried out in full")
    if not differences:
        return f"{locked}, and the study followed it without amendment."
    appendix = link("appendix", "amendments")
    return f"{locked}, but {listed(differences)}, as the {appendix} sets out."


def _analyses(count: int) -> str:
    return "1 analysis was" if count == 1 else f"{count:,} analyses were"


def amendments(stored: StoredStudy) -> str:
    versions = stored.results["amendments"]
    if versions.empty:
        return "There is no lock, and so no record of a plan, its hash or its amendments."
    first, later = versions.iloc[0], versions.iloc[1:]
    return blocks(
        "The plan was locked with this SHA-256 hash, which its protocol also gives:",
        f"`{first['plan_sha256']}`",
        literal(
            sentences(
                without_prompts(lock_words(stored.results, stored.study)),
                f"The author's note on the lock: {first['reason']}" if first["reason"] else "",
            )
        ),
        literal(f"{_CORRECTED} {first['changes']}") if first["changes"] else "",
        *(_amendments(stored, later) if len(later) else ["The plan has not been amended."]),
        *_planned_and_run(stored),
    )


def _amendments(stored: StoredStudy, later: pd.DataFrame) -> Iterator[str]:
    changes = stored.results["plan_changes"].dropna(subset="amendment")
    columns = {
        "No.": later["amendment"],
        "Date": [
            day_words(date.fromisoformat(day), stored.study.unit) if day else "In the ledger"
            for day in later["date"]
        ],
        "Reason": later["reason"],
        # Results of the first release hold the changes as one text.
        "Change": later["changes"] if changes.empty else [],
        "After estimates": ["Yes" if flag else "No" for flag in later["estimates_came_first"]],
        "Hash begins": later["plan_sha256"].str[:8],
    }
    yield sentences(
        f"@tbl-amendments has the plan's {counted(len(later), 'amendment')}.",
        "@tbl-plan-changes gives each old and new value." if len(changes) else "",
        "The plan that was run has this hash:",
    )
    yield f"`{later['plan_sha256'].iloc[-1]}`"
    caption = "Amendments to the plan, and whether the ledger held estimates before each."
    yield table("amendments", caption, columns)
    if len(changes):
        lines = [_change(stored, row) for row in changes.to_dict("records")]
        headings = ("What changed", "Old value", "New value")
        cells = dict(zip(headings, zip(*lines, strict=True), strict=True))
        caption = "What each amendment changed. A change holds for all analyses that share it."
        yield table("plan-changes", caption, {"No.": changes["amendment"]} | cells)


def _change(stored: StoredStudy, row: Row) -> tuple[str, str, str]:
    analysis = f"analysis {quoted(stored.label('analysis', row['analysis']))}"
    if row["kind"] != SETTING:
        values = {ADDED: ("not planned", "planned"), REMOVED: ("planned", "not planned")}
        return capitalised(analysis), *values[row["kind"]]
    keys, before, after = (json.loads(row[name]) for name in ("setting", "before", "after"))
    setting = setting_words(keys, stored.label)
    subject = setting if row["analysis"] == PRIMARY else f"{analysis}: {setting}"
    study = stored.plan.get(row["analysis"], stored.study)
    return capitalised(subject), *change_words(keys, before, after, study)


def _planned_and_run(stored: StoredStudy) -> Iterator[str]:
    missing, post_hoc = list(_not_run(stored)), _post_hoc(stored)
    is_whole = len(stored.results["amendments"]) == 1 or len(stored.results["plan_changes"])
    unmet = (stored.results["analyses"]["status"] == NOT_RUN).any()
    yield sentences(
        "**Planned but not run.**",
        "" if missing else "Nothing." if is_whole else "Only what an amendment took out, if any.",
        "A default sensitivity analysis that the plan's own rules leave out is no departure, and "
        "is listed with the sensitivity analyses."
        if unmet
        else "",
    )
    yield bullets(f"*{literal(capitalised(name))}.* {literal(why)}" for name, why in missing)
    if PRIMARY in post_hoc:
        words = "The primary analysis changed after the lock. It and its variations are post hoc."
    elif post_hoc:
        names = listed(quoted(stored.label("analysis", name)) for name in post_hoc)
        words = f"Added or changed after the lock, and so post hoc: {names}."
    else:
        words = "Nothing. Every analysis that was run is in the plan as it was first locked."
    yield f"**Run but not planned.** {literal(words)}"


def _post_hoc(stored: StoredStudy) -> list[str]:
    analyses = stored.results["analyses"]
    return list(analyses["analysis"][analyses["timing"] == POST_HOC])


def _not_run(stored: StoredStudy) -> Iterator[tuple[str, str]]:
    """Each analysis that an amendment took out, or that could not be fitted, with the reason."""
    changes, pairs = stored.results["plan_changes"], stored.results["pairs"]
    for name in changes["analysis"][changes["kind"] == DROPPED]:
        label = stored.label("analysis", name)
        # The plan no longer has this point of the grid, so only its name tells its lengths.
        if re.fullmatch(r"grid(-\d+)+", name):
            lengths = (stored.study.unit.length(int(days)) for days in name.split("-")[1:])
            label = f"window{'s' * (name.count('-') > 1)} of {listed(lengths)}"
        yield label, "An amendment took it out of the plan."
    post_hoc = _post_hoc(stored)
    rows = pairs if stored.study.pairs else stored.results["estimates"]
    failed = rows[rows["status"].isin(NOT_FITTED) & ~rows["analysis"].isin(post_hoc)]
    for analysis, faults in failed.groupby("analysis", sort=False):
        count = len(faults[PAIR].drop_duplicates())
        subject = counted(count, "pair") if stored.study.pairs else "A model"
        reason = f"{subject} could not be fitted. {faults['reason'].iloc[0]}"
        yield stored.label("analysis", analysis), reason
