"""The model's variants: other forms, quantitative exposures, and the methods' own sections."""

import pandas as pd

from sccs_core.methods.contract import ReportSection
from sccs_core.report.columns import estimate_columns_across, status_notes
from sccs_core.report.figures.fits import time_to_end_plot
from sccs_core.report.markdown import (
    blocks,
    bullets,
    literal,
    notes,
    sentences,
    table,
)
from sccs_core.report.sections.sensitivity import is_compared
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.method import METHODS
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import (
    MIXTURE_WORDS,
    model_form,
    needs_exposure_name,
    quantity_rise,
    with_commas,
)


def variants(stored: StoredStudy) -> str:
    names = stored.variants
    rows = _rows(stored, names, "risk", "quantity")
    if len(names) < 2 or rows.empty:
        return ""
    others = rows[rows["analysis"] != PRIMARY]
    # The sensitivity analyses' tables also say why an estimate is lacking.
    is_listed = among(others, stored.results["sensitivity"], "analysis", *EFFECT)
    if (is_compared(stored, others) | (is_listed & others["ri"].isna())).all():
        # The details of the methods describe each form, and those tables have its estimates.
        return ""
    forms = notes((_label(stored, name), _form(stored, name)) for name in names)
    rows = rows.iloc[pd.factorize(rows["effect"])[0].argsort(kind="stable")]
    texts = {
        "Effect": rows["effect"],
        "Analysis": [_label(stored, name) for name in rows["analysis"]],
    }
    figures = estimate_columns_across(rows, stored.plan)
    del figures["p"]
    caption = "Relative incidence (RI) under each form of the model."
    if any(stored.plan[name].curved_exposure for name in names):
        caption += " Under a smooth exposure curve, it is the curve's mean over the window."
    return blocks(
        "## The estimates under each form {#variants}",
        "@tbl-variants gives each estimate under every form of the model. One that changes little "
        "does not hang on these choices. No variant replaces the primary analysis.",
        forms,
        table("variants", caption, texts, figures),
        status_notes(rows),
    )


def _form(stored: StoredStudy, analysis: str) -> str:
    """The form of the model, without the method's name where the label has given it."""
    form = model_form(stored.plan[analysis].replace(report=stored.study.report))
    return f"{capitalised(form.removeprefix(f'{_label(stored, analysis)}, '))}."


def _label(stored: StoredStudy, analysis: str) -> str:
    return capitalised(stored.label("analysis", analysis))


def method_sections(stored: StoredStudy) -> str:
    analyses: dict[ReportSection, dict[str, str]] = {}
    for kind in METHODS:
        for name, study in stored.plan.items():
            if study.method.kind == kind and (section := study.method.contract.section):
                analyses.setdefault(section, {})[name] = section.note
    return blocks(*(_method_section(stored, *entry) for entry in analyses.items()))


def _method_section(stored: StoredStudy, section: ReportSection, remarks: dict[str, str]) -> str:
    names = list(remarks)
    return blocks(
        f"## {section.heading} {{#{section.label}}}",
        stored.study.unit.words(section.text),
        bullets(
            f"The analysis {literal(quoted(stored.label('analysis', name)))} {remark}"
            for name, remark in remarks.items()
            if remark
        ),
        _estimates(stored, section.label, names, *section.kinds),
        _end_models(stored, names),
    )


def quantities(stored: StoredStudy) -> str:
    # A further analysis that only inherits the primary one's quantities has a table of its own.
    names = [name for name in stored.variants if stored.plan[name].quantities]
    if not names:
        return ""
    rises = [
        quantity_rise(stored.label("exposure", key), quantity)
        for name in names
        for key, quantity in stored.plan[name].quantities.items()
    ]
    return blocks(
        "## Quantitative exposures {#quantities}",
        "@tbl-quantities gives the factor by which the rate changes with "
        f"{literal(', or with '.join(dict.fromkeys(rises)))}. The log of the rate is taken to be "
        "linear in the value. The row for all lags is the effect of a rise that lasts through "
        "them.",
        _estimates(stored, "quantities", names, "quantity"),
    )


def _rows(stored: StoredStudy, analyses: list[str], *kinds: str) -> pd.DataFrame:
    """The analyses' estimates of these kinds, each with the name of its effect."""
    rows = stored.headline("estimates", *analyses)
    rows = rows[rows["kind"].isin(kinds)]
    typed = any(stored.plan[name].typed for name in analyses)
    several = rows["exposure"].nunique() > 1 or needs_exposure_name(stored.study)
    effects = [
        capitalised(
            with_commas(
                stored.label("event_type", row["event_type"]) if typed else "",
                stored.label.window(row, several),
            )
        )
        for row in rows.to_dict("records")
    ]
    return rows.assign(effect=effects)


def _estimates(stored: StoredStudy, label: str, analyses: list[str], *kinds: str) -> str:
    rows = _rows(stored, analyses, *kinds)
    names = [_label(stored, name) for name in rows["analysis"]] or ["No case is left to analyse."]
    texts = {"Analysis": names, "Effect": rows["effect"]}
    caption = "Relative incidence (RI)."
    if rows["analysis"].nunique() == 1:
        name = quoted(stored.label("analysis", rows["analysis"].iloc[0]))
        caption = f"Relative incidence (RI) in the analysis {literal(name)}."
        del texts["Analysis"]
    return blocks(
        table(label, caption, texts, estimate_columns_across(rows, stored.plan)),
        status_notes(rows),
    )


def _end_models(stored: StoredStudy, analyses: list[str]) -> str:
    models, bands = stored.table("end_models", *analyses), stored.table("time_to_end", *analyses)
    if bands.empty:
        return ""
    titles = stored.titles(models)
    return blocks(
        "Four mixtures were fitted, and the one with the lowest AIC was chosen (@tbl-end-models). "
        "Each has an exponential part, for ends that follow soon after the event. The weights are "
        "only as good as the fit in @fig-time-to-end.",
        table(
            "end-models",
            sentences(
                "Models for the end of observation.",
                "One without an AIC has no proper maximum." if models["aic"].isna().any() else "",
            ),
            {
                "Analysis": titles if len(set(titles)) > 1 else [],
                "Other part": [
                    capitalised(MIXTURE_WORDS[name]) + (", chosen" if chosen else "")
                    for name, chosen in zip(models["mixture"], models["chosen"], strict=True)
                ],
            },
            {
                "Parameters": map(numbers.whole, models["parameters"]),
                "AIC": [numbers.signed(value, 1) for value in models["aic"]],
            },
        ),
        stored.figure(
            time_to_end_plot(bands.assign(title=stored.titles(bands)), stored.study.unit),
            "time-to-end",
            "The share of cases whose observation has ended early, by time since the event: as "
            "observed (points), and under the chosen model (line). Both are life-table estimates "
            "that take planned ends as censoring, so they can exceed the plain share.",
            "The observed and the fitted time from the event to the end of observation",
        ),
    )
