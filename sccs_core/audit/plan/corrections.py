"""What was corrected since the first release, and which of that touches a given study.

Only released tables are read, so naming a correction tells nothing that a study withholds.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sccs_core.analysis.sensitivity.cautions import NOT_RARE, TOO_COMMON
from sccs_core.audit.plan.lock import codes_of
from sccs_core.audit.released_tables import Row, Tables
from sccs_core.diagnostics.answers import MET, NOT_APPLICABLE, NOT_ASSESSED
from sccs_core.results.withholding import EFFECT
from sccs_core.study.concept_sets import fallback_note
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.study.windows import Window

Figures = Callable[[Tables], list[tuple[str, ...]]]
"""Takes from a study's tables the values that a correction can change."""
Filter = Callable[[Row], object] | None

_INTERVAL = ("ri", "lower", "upper")
_MOVE_WINDOWS = ("split_windows", "shorter_windows", "longer_windows", "washout", "day_0_apart")


@dataclass(frozen=True)
class Correction:
    name: str
    why: str
    figures: Figures
    concerns: Callable[[Study], object] = lambda _: True
    changes_meaning: bool = False
    """Whether the same study file now describes another analysis."""
    changes_estimates: bool = False

    def concerns_any(self, plan: Plan) -> bool:
        return any(map(self.concerns, plan.values()))


def corrections_of_meaning(plan: Plan) -> list[Correction]:
    """The corrections by which this plan means something else than in the first release."""
    return [fix for fix in CORRECTIONS if fix.changes_meaning and fix.concerns_any(plan)]


def corrections_in(plan: Plan, now: Tables, earlier: Tables | None) -> list[Correction]:
    """The corrections that changed a number, or, without the earlier tables, those that can."""
    relevant = [correction for correction in CORRECTIONS if correction.concerns_any(plan)]
    if earlier is None:
        return [correction for correction in relevant if correction.figures(now)]

    def has_changed(correction: Correction) -> bool:
        return Counter(correction.figures(now)) != Counter(correction.figures(earlier))

    changed = list(filter(has_changed, relevant))
    is_explained = any(correction.changes_estimates for correction in changed)
    return [*changed, UNLISTED] if has_changed(UNLISTED) and not is_explained else changed


def _columns(table: str, *columns: str, where: Filter = None) -> Figures:
    return lambda tables: [
        tuple(_rounded(row.get(column, "")) for column in columns)
        for row in filter(where, tables(table))
    ]


def _effects(table: str, *columns: str, where: Filter = None) -> Figures:
    """These columns, after those that name the estimate."""
    return _columns(table, "analysis", *EFFECT, *columns, where=where)


def _attributable(*columns: str, needs: str = "exposure") -> Figures:
    """The first release gave these for the primary analysis alone, and did not name it."""

    def is_wanted(row: Row) -> bool:
        return row.get("analysis", PRIMARY) == PRIMARY and bool(row[needs])

    return _columns("attributable", *EFFECT, *columns, where=is_wanted)


def _rounded(text: str) -> str:
    """Another processor or package can change a number's last digits."""
    is_decimal = re.fullmatch(r"-?\d+(\.\d+)?e[-+]?\d+|-?\d+\.\d+", text)
    return f"{float(text):.5g}" if is_decimal else text


def _joined(*parts: Figures) -> Figures:
    return lambda tables: [row for figures in parts for row in figures(tables)]


def _of_remedies(remedies: Sequence[str], *columns: str) -> Figures:
    def figures(tables: Tables) -> list[tuple[str, ...]]:
        names = {row["analysis"] for row in tables("analyses") if row["remedy"] in remedies}
        names.update(remedies)
        return _effects("estimates", *columns, where=lambda row: row["analysis"] in names)(tables)

    return figures


def _answer(item: str, *answers: str) -> Figures:
    return _columns(
        "checklist", "answer", where=lambda row: row["item"] == item and row["answer"] in answers
    )


def _single_limits(table: str) -> Figures:
    has_one_limit = ("no_events", "separation")
    return _effects(table, "lower", "upper", where=lambda row: row["status"] in has_one_limit)


def _windows(study: Study) -> Iterator[Window]:
    return (window for exposure in study.exposures.values() for window in exposure.all_windows)


def _has_code(study: Study, pattern: str) -> bool:
    codes = [*codes_of(study), *(study.data.event_types or ())]
    return any(re.search(pattern, code) for code in codes)


_COUNTS = _effects("counts", "kind", "cases", "events", "person_days")
_SHOWN = _joined(
    _COUNTS,
    _effects("estimates", "model", *_INTERVAL, "status"),
    _columns("diagnostics", "event_type", "diagnostic", "answer", "value", "expected"),
    _columns("diagnostic_counts", "event_type", "diagnostic", "observed", "expected"),
)

CORRECTIONS = (
    Correction(
        "window_up_to_day_0",
        "A window that starts before day 0 and ends on it, such as [-13, 0], is now pre-exposure. "
        "As a risk window it was a finding, and took days from the dose before. For the earlier "
        "result, write it as {days: [-13, 0], kind: risk}.",
        _COUNTS,
        lambda study: any(w.leads_up_to_day_0 and not w.stated_kind for w in _windows(study)),
        changes_meaning=True,
        changes_estimates=True,
    ),
    Correction(
        "patterns_inside_codes",
        "A * now stands for any characters anywhere in a code. Unless it was the code's last "
        "character, it matched only itself, so a pattern such as *ZOLAM* found nothing.",
        _COUNTS,
        lambda study: any("*" in code[:-1] for code in codes_of(study)),
        changes_meaning=True,
        changes_estimates=True,
    ),
    Correction(
        "drugs_without_eras",
        "An exposure of which nobody has an era is now read from drug_exposure. It had no exposed "
        "case, and so no estimate.",
        _columns("attrition", "step", where=lambda row: row["step"].endswith(fallback_note(""))),
        lambda study: study.data.database,
        changes_estimates=True,
    ),
    Correction(
        "single_precision_codes",
        "A code such as 410.1 that a file holds in single precision now matches its list. Its "
        "records were left out.",
        _COUNTS,
        lambda study: _has_code(study, r"^\d+\.\d+$"),
        changes_estimates=True,
    ),
    Correction(
        "local_times",
        "A local time whose offset is zero, as in London's winter, is now read. It was taken for "
        "UTC, and its row was left out as unreadable.",
        _COUNTS,
        lambda study: Fault.UNREADABLE_VALUE in study.data.exclude_faults,
        changes_estimates=True,
    ),
    Correction(
        "empty_window",
        "With no event in a window, or none outside it, the one finite limit is now wider. The "
        "earlier one covered the truth in only 82 to 85% of studies.",
        _joined(*map(_single_limits, ("estimates", "time_effects", "comparators"))),
    ),
    Correction(
        "smooth_exposure_limits",
        "The band of a smooth exposure curve, and the limits of its means over windows, now allow "
        "for the bias and the choice of the smoothing. They covered a sharp peak only 70% of the "
        "time. The curve itself is the same.",
        _columns("curves", "day", *_INTERVAL, where=lambda row: row["factor"] == "exposure"),
        changes_estimates=True,
    ),
    Correction(
        "attributable_limits",
        "The limits of attributable events now allow for chance in the window's own count. They "
        "were far too narrow.",
        _attributable("attributable_lower", "attributable_upper", needs="attributable"),
    ),
    Correction(
        "attributable_joint_windows",
        "An exposure in an interaction now also accounts for events in its joint windows, which "
        "were left out.",
        _attributable("attributable"),
        lambda study: study.interactions,
    ),
    Correction(
        "attributable_first_doses",
        "With episodes: first, attributable events are now divided by the first doses alone. The "
        "later doses in the list made the figure for each million too small.",
        _attributable("per_million"),
        lambda study: any(
            len(doses) > 1 and study.exposures[name].episodes == "first"
            for name, doses in study.denominators.doses.items()
        ),
    ),
    Correction(
        "sampled_cases",
        "A database's sample of the cases is no longer set against all the doses or people. That "
        "made the figure for each million, and the risk of the event, too small.",
        _joined(_attributable("per_million"), _answer("A6", NOT_ASSESSED)),
        lambda study: (
            study.population.sample and (study.denominators.doses or study.denominators.people)
        ),
    ),
    Correction(
        "sensitivity_verdicts",
        "An analysis now changes the conclusion only if its change is beyond chance, and one that "
        "asks another question gets no verdict. A bare threshold flagged most sound studies.",
        _effects("sensitivity", "verdict"),
    ),
    Correction(
        "remedies_after_censoring",
        "from_exposure and event_dependent_exposure now stop at censoring, and run past a death "
        "only if it came soon after an event. Days without a chance of an event biased them.",
        _of_remedies(["from_exposure", "event_dependent_exposure"], *_INTERVAL),
        lambda study: study.data.columns.death or study.data.columns.censor,
    ),
    Correction(
        "remedy_for_several_exposures",
        "event_dependent_exposure now runs by default on a study of several exposures too, and "
        "helps to answer A2. Such a study had no remedy for events that cancel doses.",
        _of_remedies(["event_dependent_exposure"], *_INTERVAL),
        lambda study: len(study.exposures) > 1,
    ),
    Correction(
        "remedy_for_deaths",
        "without_early_deaths now leaves out the last days of every life. Leaving out those who "
        "died soon after an event biased a sound study.",
        _of_remedies(["without_early_deaths"], *_INTERVAL),
    ),
    Correction(
        "remedies_with_recurrences",
        "A default analysis is no longer run, and an author's gets no verdict, where recurrent "
        "events would bias it although nothing is wrong.",
        _columns(
            "analyses", "analysis", where=lambda r: r["reason"].startswith((NOT_RARE, TOO_COMMON))
        ),
    ),
    Correction(
        "redrawn_dates",
        "Dates on the 1st and 15th are now drawn again only if they are heaped beyond chance. "
        "Blurring exact dates weakened the estimate.",
        _of_remedies(["redrawn_dates"], *_INTERVAL),
    ),
    Correction(
        "kinds_of_moved_windows",
        "A risk window that a sensitivity analysis splits or moves now stays one. A part before "
        "day 0 or after an episode's end took another kind.",
        _of_remedies(_MOVE_WINDOWS, "kind"),
        lambda study: any(
            window.kind == "risk" and (window.first.offset < 0 or window.first.anchor == "end")
            for window in _windows(study)
        ),
    ),
    Correction(
        "window_shape",
        "The interval of a window's most deviant third now allows for the choice among three. It "
        "missed the truth too often.",
        _columns(
            "diagnostics",
            *("event_type", "exposure", "subject", "lower", "upper"),
            where=lambda row: row["diagnostic"] == "window_shape" and row["lower"],
        ),
    ),
    Correction(
        "answer_to_A2",
        "A2 is now met only if a remedy also rules out a large bias. Its probe alone passed most "
        "small studies in which events cancel doses.",
        _answer("A2", NOT_ASSESSED),
    ),
    Correction(
        "ends_of_risk_intervals",
        "In a risk-interval study, A3 and A4 now look only at observation that stopped within the "
        "intervals. They took the end of the control window for the end of observation.",
        _columns(
            "diagnostics",
            *("event_type", "diagnostic", "answer", "value"),
            where=lambda row: row["item"] in ("A3", "A4"),
        ),
        lambda study: study.population.risk_interval,
    ),
    Correction(
        "answer_to_A6",
        "A6 takes no more evidence from clustered records. One event that was recorded twice made "
        "the event look common.",
        _answer("A6", NOT_ASSESSED),
    ),
    Correction(
        "answer_to_R8",
        "R8 no longer waits for later doses of an exposure that has one episode.",
        _answer("R8", MET, NOT_APPLICABLE),
        lambda study: (
            len(study.exposures) > 1
            or any(exposure.episodes == "first" for exposure in study.exposures.values())
        ),
    ),
    Correction(
        "answer_to_R15",
        "R15 no longer waits for the number of doses of an exposure that is not given in doses.",
        _answer("R15", MET),
        lambda study: 0 < len(study.denominators.doses) < len(study.exposures),
    ),
    Correction(
        "power",
        "The expected events and the power of a window now say that they leave out the cases who "
        "are always in it. sccs check counted those among its cases and days.",
        _columns(
            "diagnostics",
            *("event_type", "exposure", "subject"),
            where=lambda row: row["item"] == "R12" and "all their observed time" in row["reason"],
        ),
    ),
    Correction(
        "calibration",
        "Calibration now uses each control's likelihood profile. A normal likelihood found "
        "systematic error in controls with few events where there was none.",
        _effects("calibration", "null_mean", "null_sd", "ease", "status"),
    ),
    Correction(
        "blinding",
        "A blinded study now shows nothing that depends on an exposure's estimate, and its gates "
        "do without one. Some expected counts gave it away.",
        _SHOWN,
        lambda study: study.blind,
        changes_estimates=True,
    ),
    Correction(
        "small_cells",
        "Under small_cells more is now hidden or rounded. A hidden count or estimate could be "
        "worked out from other analyses.",
        _SHOWN,
        lambda study: study.small_cells,
        changes_estimates=True,
    ),
)
UNLISTED = Correction(
    "unlisted",
    "A primary estimate differs, and no correction on the list explains it. Compare the tables, "
    "and the packages' versions in the two manifests.",
    _effects("estimates", "model", "ri", where=lambda row: row["analysis"] == PRIMARY),
)
