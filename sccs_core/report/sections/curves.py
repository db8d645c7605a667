"""The curves of exposure, age, season and calendar time, and how they were smoothed."""

import math
from collections.abc import Iterator

import pandas as pd

from sccs_core.report.columns import status_notes
from sccs_core.report.figures.fits import Panel, cross_validation_plot, curve_plot
from sccs_core.report.figures.style import Titled
from sccs_core.report.markdown import blocks, bullets, callout, link, literal, sentences, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import CURVE_WORDS, TIME_WORDS, Row, status_words, with_commas

_TOO_ROUGH = (
    "The least smoothing that could be fitted had the best score, so the curve's bumps may be "
    "noise. A few events at a time when hardly anyone is observed can bring that about"
)
_STRAIGHT = (
    "The most smoothing that was tried had the best score, so the data favour a straight line"
)
_STRAIGHT_AGE = f"{_STRAIGHT}, and the band is too narrow for any slight bend"
_WARNINGS = {
    "at_edge": (
        "The best smoothing is at the edge of the values that were tried, so the curve either "
        "follows noise or is a straight line with too narrow a band"
    ),
    "has_zero": (
        "A coefficient of the spline is zero, so the band can be too narrow where the curve is "
        "lowest, which may be beyond the part that is drawn"
    ),
    "is_partial": (
        "No case was observed on both sides of a gap in age, so the rates on its two sides cannot "
        "be compared. The curve is shown only for the linked ages with most events"
    ),
    "weak_trend": (
        "Each case covers too little of the age range to compare distant ages. The curve adjusts "
        "for age, but its rise or fall may be noise, so it has no band and is not drawn. A "
        "regression spline would show the uncertainty"
    ),
}
# The experiment `curves` measures these bands.
FLATTENED_PEAK = (
    "Smoothing flattens a sharp peak, so the estimate there can be too low. The limits are widened "
    "to allow for that, and for the choice of smoothing, so they need not be centred on it."
)
_WITHOUT_TREND = (
    "Age and calendar time rise together within a person, so where both are curves, each is shown "
    "without its linear trend."
)
_BAND_CAUTIONS = {
    "semiparametric": (
        "The semiparametric effect has no band, so it is not drawn. The table `curves.csv` gives "
        "its mean over groups of events."
    ),
    "fractional": (
        "A fractional polynomial's band takes the chosen powers as known and right, so it is too "
        "narrow for its stated level. A regression spline has a sound band."
    ),
    "smooth": (
        "A smooth curve's band takes the chosen smoothing as known, so it can be too narrow for "
        "its stated level."
    ),
}
_HEADINGS = {"exposure": "Time since exposure"}
_HEADINGS |= {factor: words.capitalize() for factor, words in TIME_WORDS.items()}
_MIN_EVENTS = 100
_STEP_COLUMNS = ["first", "last", "ri", "lower", "upper"]


def fitted_curves(stored: StoredStudy) -> str:
    """For the main text: the curves of the primary analysis."""
    fits = _fits(stored, PRIMARY)
    if fits.empty and len(_fits(stored, *stored.planned)):
        appendix = link("appendix", "curves")
        return f"The primary analysis has no curve. The {appendix} has those of further analyses."
    types = [stored.label("event_type", name) for name in fits["event_type"]]
    fits = fits.assign(title=[name if stored.study.typed else "" for name in types])
    return blocks(*(_figure(stored, fits, factor, "") for factor in _HEADINGS))


def curves(stored: StoredStudy) -> str:
    """For the appendix: the curves of the other analyses, and how all were fitted."""
    fits = _fits(stored, *stored.plan)
    if fits.empty:
        return ""
    others = fits[fits["analysis"] != PRIMARY]
    # A curve that nobody asked for says nothing where it rests on few events.
    if stored.table("cases")["events"].fillna(0).max() < _MIN_EVENTS:
        others = others[others["analysis"].isin(stored.planned)]
    parts = []
    for factor, heading in _HEADINGS.items():
        is_taken = factor in set(fits["factor"][fits["analysis"] == PRIMARY])
        if text := _figure(stored, others, factor, "-variants" if is_taken else ""):
            parts += [f"### {heading} {{#{_name(factor)}}}", text]
    return blocks(*parts, _smoothing(stored, fits))


def _fits(stored: StoredStudy, *analyses: str) -> pd.DataFrame:
    fits = stored.headline("curve_fits", *analyses)
    subjects = [TIME_WORDS.get(factor, "exposure") for factor in fits["factor"]]
    return fits.assign(title=stored.titles(fits), subject=subjects)


def _name(factor: str) -> str:
    return "exposure-curve" if factor == "exposure" else f"{factor}-curves"


def _figure(stored: StoredStudy, fits: pd.DataFrame, factor: str, suffix: str) -> str:
    fits, name = fits[fits["factor"] == factor], _name(factor) + suffix
    if fits.empty:
        return ""
    return _exposure(stored, fits, name) if factor == "exposure" else _time(stored, fits, name)


def _curve(stored: StoredStudy, fit: Row) -> pd.DataFrame:
    rows = stored.headline("curves", fit["analysis"])
    rows = rows[(rows["factor"] == fit["factor"]) & (rows["event_type"] == fit["event_type"])]
    # The table is in real days, and the figures count as the study does.
    return rows.assign(day=(rows["day"] / stored.study.unit.days).round())


def _panels_across(fits: pd.DataFrame) -> int:
    """Three event types get a column each. Any other number gets two columns."""
    return 3 if fits["event_type"].nunique() == 3 else 2


def _band(stored: StoredStudy, fits: pd.DataFrame) -> str:
    kinds = {stored.plan[name].inference.band for name in fits["analysis"]}
    return f"{listed(sorted(kinds), 'or')} confidence band"


def _has_band(panels: list[Panel]) -> bool:
    return any(panel.curve["lower"].notna().any() for panel in panels)


def _exposure(stored: StoredStudy, fits: pd.DataFrame, name: str) -> str:
    panels, is_cut = [], False
    for fit in fits.to_dict("records"):
        curve = _curve(stored, fit)
        days = curve["day"].astype(float)
        band_end = days[curve["lower"].notna()].max()
        is_cut = is_cut or band_end < days.max()
        steps = _window_steps(stored, fit["exposure"], fit["event_type"], band_end)
        panels.append(Panel(fit["title"], curve, steps))
    exposures = literal(listed(stored.label("exposure", key) for key in fits["exposure"].unique()))
    if not _has_band(panels):
        return f"There is no curve with a band to show for {exposures}. @tbl-curves has the fit."
    is_rough = any(_TOO_ROUGH in _warnings(stored, fit) for fit in fits.to_dict("records"))
    steps_are = "means of the curve" if stored.study.curved_exposure else "estimates"
    return blocks(
        sentences(
            f"@fig-{name} shows the rate as a smooth curve through the risk windows of "
            f"{exposures}. With repeated doses, time counts from the latest.",
            "The curve stops where too few episodes are still observed." if is_cut else "",
            FLATTENED_PEAK,
            "Here the smoothing came out as the least that could be fitted, so a bump may be noise "
            "even where the band is narrow."
            if is_rough
            else "",
        ),
        stored.figure(
            curve_plot(panels, "exposure", _panels_across(fits), stored.study.unit),
            name,
            f"Relative incidence against baseline, with its {_band(stored, fits)}. The dashed "
            f"steps are the primary analysis's {steps_are} for each window, with their intervals.",
            "The smooth curve of relative incidence after exposure, over the window estimates",
        ),
    )


def _window_steps(
    stored: StoredStudy, name: str, event_type: str, curve_end: float
) -> pd.DataFrame:
    """A window that lasts as long as the episode is drawn as far as the curve."""
    rows, exposure = stored.headline(), stored.study.exposures.get(name)
    rows = rows[(rows["exposure"] == name) & (rows["event_type"] == event_type)]
    rows = rows[(rows["kind"] == "risk") & (rows["status"] == "ok")]
    steps = []
    for row in rows.to_dict("records"):
        window = exposure.windows_of(event_type).get(row["window"]) if exposure else None
        if window and window.first.anchor == "start":
            open_end = curve_end if curve_end >= window.first.offset else math.nan
            last = window.last.offset if window.last.anchor == "start" else open_end
            part = stored.label.window(row | {"window": ""}, with_exposure=False)
            steps.append(row | {"first": window.first.offset, "last": last, "part": part})
    return pd.DataFrame(steps, columns=[*_STEP_COLUMNS, "part"]).dropna(subset="last")


def _time(stored: StoredStudy, fits: pd.DataFrame, name: str) -> str:
    factor = fits["factor"].iloc[0]
    # The text says why a semiparametric effect is not drawn.
    panels = list(_time_panels(stored, fits[fits["kind"] != "semiparametric"]))
    word = TIME_WORDS[factor]
    if not _has_band(panels):
        return ""
    has_steps = any(len(panel.steps) for panel in panels)
    kinds = set(fits["kind"])
    return blocks(
        sentences(
            f"@fig-{name} shows the effect of {word}. Only its shape can be estimated, so each "
            "curve is scaled to a geometric mean of 1 over the events.",
            *(caution for kind, caution in _BAND_CAUTIONS.items() if kind in kinds),
            _WITHOUT_TREND if fits["without_trend"].any() else "",
        ),
        stored.figure(
            curve_plot(panels, factor, _panels_across(fits), stored.study.unit),
            name,
            sentences(
                f"Relative incidence by {word}, with its {_band(stored, fits)}.",
                "The dashed steps are the groups of the primary analysis." if has_steps else "",
            ),
            f"The curves of relative incidence by {word}, one for each model and event type",
        ),
    )


def _time_panels(stored: StoredStudy, fits: pd.DataFrame) -> Iterator[Panel]:
    for fit in fits.to_dict("records"):
        curve, primary = _curve(stored, fit), _curve(stored, fit | {"analysis": PRIMARY})
        for subgroup in dict.fromkeys(curve["subgroup"]) or [""]:
            # A group has two rows: its first day and its last.
            ends = primary[(primary["kind"] == "groups") & (primary["subgroup"] == subgroup)]
            steps = ends[::2].assign(first=ends["day"][::2], last=ends["day"][1::2].to_numpy())
            title = with_commas(fit["title"], stored.label.subgroup(subgroup))
            yield Panel(title, curve[curve["subgroup"] == subgroup], steps[_STEP_COLUMNS])


def _smoothing(stored: StoredStudy, fits: pd.DataFrame) -> str:
    names: dict[str, list[str]] = {}
    for fit in fits.to_dict("records"):
        for text in _warnings(stored, fit):
            names.setdefault(text, []).append(f"{fit['subject']} in {quoted(fit['title'])}")
    warnings = [literal(f"{text}. This holds for {listed(names[text])}.") for text in names]
    texts = {"Analysis": fits["title"], "Curve": map(_form, fits.to_dict("records"))}
    is_smoothed = fits["smoothing"].notna().any()
    figures = {
        "Smoothing": list(map(numbers.scientific, fits["smoothing"])) if is_smoothed else [],
        "Status": [status_words(status) for status in fits["status"]],
    }
    caption = "The curves."
    if is_smoothed:
        caption += (
            " The smoothing is the weight of the penalty on roughness. A larger one gives a "
            "straighter curve, but its scale differs between curves of exposure and of time."
        )
    return blocks(
        "### How the curves were fitted {#smoothing}",
        callout("warning", "Read these curves with care", bullets(warnings)) if warnings else "",
        "@tbl-curves gives the form of each curve.",
        table("curves", caption, texts, figures),
        status_notes(fits),
        _cross_validation(stored),
    )


def _warnings(stored: StoredStudy, fit: Row) -> list[str]:
    flags = [flag for flag in _WARNINGS if pd.notna(fit[flag]) and fit[flag]]
    if "weak_trend" in flags:
        # Such a curve has no band to be too narrow.
        flags = [flag for flag in flags if flag != "has_zero"]
    return [_edge(stored, fit) if flag == "at_edge" else _WARNINGS[flag] for flag in flags]


def _edge(stored: StoredStudy, fit: Row) -> str:
    """Say at which end of the search the smoothing lies, if its scores are released."""
    rows = stored.headline("cross_validation", fit["analysis"]).dropna(subset="score")
    rows = rows[(rows["factor"] == fit["factor"]) & (rows["event_type"] == fit["event_type"])]
    if len(rows) < 2:
        return _WARNINGS["at_edge"]
    if fit["smoothing"] < rows["smoothing"].median():
        return _TOO_ROUGH
    return _STRAIGHT_AGE if fit["factor"] == "age" and not fit["weak_trend"] else _STRAIGHT


def _form(fit: Row) -> str:
    size, powers = fit["size"], fit["powers"]
    details = {
        "smooth": f" with {size} knots",
        "spline": f" with {size} knots",
        "monthly": f" with up to {size} knots",
        "polynomial": f" of degree {size}",
        "fractional": f" with powers {powers}" if powers else "",
    }
    form = f"{CURVE_WORDS[fit['kind']]}{details.get(fit['kind'], '')}"
    return f"{capitalised(fit['subject'])}, {form}"


def _cross_validation(stored: StoredStudy) -> str:
    rows = stored.headline("cross_validation", *stored.planned)
    panels: dict[tuple[object, ...], Titled] = {}
    for (_, label, factor), scores in rows.groupby(
        ["analysis", "event_type", "factor"], sort=False
    ):
        # Each curve is tuned alone, so variants that share it share its scores.
        key = (label, factor, *scores["score"].fillna(0).round(5))
        panels.setdefault(key, (f"{stored.titles(scores)[0]}: {factor}", scores))
    if not panels:
        return ""
    return blocks(
        "@fig-cross-validation shows the scores from which the smoothing was chosen. A flat score "
        "means that the data hardly favour one value over another.",
        stored.figure(
            cross_validation_plot(list(panels.values())),
            "cross-validation",
            "Approximate leave-one-out cross-validation scores. The point is the chosen value. "
            "Scores that two analyses share are shown once, and the worst may leave the axis.",
            "The cross-validation score of each smooth curve against its smoothing parameter",
        ),
    )
