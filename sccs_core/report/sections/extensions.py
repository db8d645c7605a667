"""Event-dependent exposure and observation, and quantitative exposures."""

from collections.abc import Iterable

import pandas as pd

from sccs_core.report.columns import (
    estimate_columns_across,
    row_names,
    status_reasons,
)
from sccs_core.report.figures.fits import time_to_end_plot
from sccs_core.report.markdown import blocks, bullets, literal, notes, once_in_a_run, table
from sccs_core.report.stored import StoredStudy
from sccs_core.study.windows import KINDS
from sccs_core.wording import numbers
from sccs_core.wording.words import MIXTURE_WORDS, quantity_rise, type_name


def dependent_exposure(stored: StoredStudy) -> str:
    modified = _with_method(stored, "event_dependent_exposure")
    restricted = _with_method(stored, "from_exposure")
    if not modified and not restricted:
        return ""
    return blocks(
        "## If the event prevents later exposure {#dependent-exposure}",
        "An event such as death, or one that is a contraindication, rules out the doses that would "
        "have followed. The standard model is then biased upwards. The estimates in "
        "@tbl-dependent-exposure allow for this, with every case observed to the planned end.",
        bullets(
            [
                *(
                    f"*{literal(name)}* takes each case's first event of a type, leaves out the "
                    "doses after it, and reweights events to what they would have been without "
                    "each later dose. Its errors are sandwich errors, and it has no likelihood."
                    for name in modified
                ),
                *(
                    f"*{literal(name)}* observes each exposed case from the one dose onwards."
                    for name in restricted
                ),
            ]
        ),
        _estimates(stored, "dependent-exposure", [*modified, *restricted], "risk"),
    )


def dependent_observation(stored: StoredStudy) -> str:
    names = _with_method(stored, "event_dependent_observation")
    if not names:
        return ""
    return blocks(
        "## If the event ends observation early {#dependent-observation}",
        "An event that raises mortality cuts short the time that follows it, which can bias the "
        "standard model either way. For @tbl-dependent-observation, the time from the event to the "
        "end of observation is modelled, and each day is weighted by how likely that end would be "
        "had the event fallen on it. The intervals take the weights as known.",
        _estimates(stored, "dependent-observation", names, *KINDS),
        _end_models(stored),
    )


def quantities(stored: StoredStudy) -> str:
    # A further analysis that only inherits the primary one's quantities has a table of its own.
    names = [name for name in stored.variants if stored.plan[name].quantities]
    if not names:
        return ""
    rises = [quantity_rise(*one) for name in names for one in stored.plan[name].quantities.items()]
    return blocks(
        "## Quantitative exposures {#quantities}",
        "@tbl-quantities gives the factor by which the rate changes with "
        f"{literal(', or with '.join(dict.fromkeys(rises)))}. The log of the rate is taken to be "
        "linear in the value. The row for all lags is the effect of a rise that lasts through "
        "them.",
        _estimates(stored, "quantities", names, "quantity"),
    )


def _with_method(stored: StoredStudy, kind: str) -> list[str]:
    return [name for name, study in stored.plan.items() if study.method.kind == kind]


def _estimates(stored: StoredStudy, label: str, analyses: Iterable[str], *kinds: str) -> str:
    parts = [stored.headline("estimates", name) for name in analyses]
    parts = [rows[rows["kind"].isin(kinds)] for rows in parts]
    rows = pd.concat(parts)
    names = {"Analysis": once_in_a_run(rows["analysis"])}
    for own in filter(len, parts):
        for heading, cells in row_names(own, stored.plan[own["analysis"].iloc[0]]).items():
            names.setdefault(heading, []).extend(cells or [""] * len(own))
    if rows.empty:
        names = {"Analysis": ["No case is left to analyse."]}
    return blocks(
        table(label, "Relative incidence (RI).", names, estimate_columns_across(rows, stored.plan)),
        notes(status_reasons(rows)),
    )


def _end_models(stored: StoredStudy) -> str:
    models, bands = (
        table[table["analysis"].isin(list(stored.plan))]
        for table in (stored.results["end_models"], stored.results["time_to_end"])
    )
    if bands.empty:
        return ""

    def titles(rows: pd.DataFrame) -> list[str]:
        return [
            analysis + f", {type_name(label)}" * stored.plan[analysis].typed
            for analysis, label in zip(rows["analysis"], rows["event_type"], strict=True)
        ]

    panels = bands.assign(title=titles(bands)).groupby("title", sort=False)
    return blocks(
        "Four mixtures were fitted, and the one with the lowest AIC was chosen (@tbl-end-models). "
        "Each has an exponential part, for ends that follow soon after the event. The weights are "
        "only as good as the fit in @fig-time-to-end.",
        table(
            "end-models",
            "Models for the end of observation. One without an AIC has no proper maximum.",
            {
                "Analysis": once_in_a_run(titles(models)),
                "Other part": [
                    MIXTURE_WORDS[name] + ", chosen" * bool(chosen)
                    for name, chosen in zip(models["mixture"], models["chosen"], strict=True)
                ],
            },
            {
                "Parameters": map(numbers.whole, models["parameters"]),
                "AIC": [numbers.fixed(value, 1) for value in models["aic"]],
            },
        ),
        stored.figure(
            time_to_end_plot([(str(title), rows) for title, rows in panels]),
            "time-to-end",
            "The share of cases whose observation has ended early, by time since the event: as "
            "observed (points), and under the chosen model (line).",
            "The observed and the fitted time from the event to the end of observation",
        ),
    )
