"""Draw the manual's timelines into `docs/figures/`.

Each bar is a row of `SCCS.intervals()` for one invented case, so a figure shows what the code does.
"""

from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import pandas as pd
import yaml
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sccs_core import SCCS
from sccs_core.report.figures.style import ACCENT, INK, MUTED, PALE, RULE, save_figure, styled
from sccs_core.study.base import merged

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
FIRST_DAY, LAST_DAY = 1, 100
COLUMNS = {"case": "case", "start": "first", "end": "last", "event": "event"}
# The manual is read on a screen, where the type and marks of a printed figure are too small.
ON_SCREEN = {"font.size": 9, "lines.linewidth": 1.5, "lines.markeredgewidth": 1}
# The fill and the text of each window's bar.
COLOURS = {
    "baseline": (PALE, INK),
    "pre": ("white", INK),
    "risk": (ACCENT, "white"),
    "washout": ("#7fa8c9", INK),
}


@dataclass(frozen=True)
class Panel:
    """One case under one study. Settings are YAML, and are printed above the bars."""

    title: str
    days: dict[str, int]
    """The case's columns beside its observation: its event, and any doses, stop or death."""
    exposure: str
    study: str = ""
    supply: int = 0
    """The days that each dose lasts, where it is a dispensing."""


ONE_DOSE = {"dose": 41, "event": 54}
TWO_DOSES = {"dose 1": 29, "dose 2": 57, "event": 46}
DEATH = {"dose": 31, "event": 45, "death": 75}
SUPPLIES = {"dose 1": 15, "dose 2": 29, "dose 3": 68, "event": 43}
AROUND = "windows: {pre: [-14, -1], risk: [0, 20]}"
AFTER = "windows: {risk: [0, 20]}"
DURING = "windows: {risk: [0, end]}"

TIMELINES = {
    "windows": [
        Panel("A vaccine", ONE_DOSE, AROUND),
        Panel(
            "A treatment that lasts",
            {"dose": 31, "event": 45, "stop": 60},
            "windows: {risk: [0, end], washout: [end+1, end+14]}",
        ),
    ],
    "intervals": [Panel("Windows and age groups", ONE_DOSE, AFTER, "age: {cuts: [21, 81]}")],
    "overlaps": [
        Panel("Risk comes first, by default", TWO_DOSES, f"{AROUND}\noverlap: kind"),
        Panel("The latest dose comes first", TWO_DOSES, f"{AROUND}\noverlap: latest"),
    ],
    "observation": [
        Panel("Observation stops at death, by default", DEATH, AFTER),
        Panel("It runs to the planned end", DEATH, AFTER, "population: {follow_up: planned}"),
        Panel("It starts after the dose", DEATH, AFTER, "population: {study_start: 40}"),
        Panel(
            "Only a control window is the baseline",
            DEATH,
            AFTER,
            "population:\n  risk_interval: {exposure: drug, control: [[28, 41]]}",
        ),
    ],
    "dispensings": [
        Panel("Supplies that overlap are one episode", SUPPLIES, DURING, supply=20),
        Panel(
            "An early refill is saved up",
            SUPPLIES,
            f"{DURING}\ndispensings: {{stockpile: true}}",
            supply=20,
        ),
        Panel(
            "A short gap is bridged",
            SUPPLIES,
            f"{DURING}\ndispensings: {{gap: 21}}",
            supply=20,
        ),
    ],
}


def intervals_of(panel: Panel) -> pd.DataFrame:
    case = {"case": 1, "first": FIRST_DAY, "last": LAST_DAY, **panel.days}
    doses = [name for name in panel.days if name.startswith("dose")]
    exposure: dict[str, object] = {"start": doses}
    if "stop" in panel.days:
        exposure["end"] = "stop"
    if panel.supply:
        supplies = {f"supply of {dose}": panel.supply for dose in doses}
        case, exposure["dispensings"] = case | supplies, {"duration": list(supplies)}
    study = SCCS(
        pd.DataFrame([case]),
        columns=COLUMNS | ({"death": "death"} if "death" in panel.days else {}),
        exposures={"drug": merged(exposure, yaml.safe_load(panel.exposure))},
        **yaml.safe_load(panel.study or "{}"),
    )
    return study.intervals()


def draw_panel(axes: Axes, panel: Panel, settings: str) -> None:
    """The vertical axis is in lines of text, from the top."""
    axes.text(0, 0.8, panel.title, weight="bold")
    # A browser would drop ordinary spaces from the start of a line, and YAML needs them.
    indented = settings.replace("  ", "\N{NO-BREAK SPACE}" * 2)
    axes.text(0, 1.3, indented, va="top", color=MUTED, family="monospace", size=8.5)
    top = 3.6 + len(settings.splitlines())
    axes.hlines(top + 0.8, FIRST_DAY - 0.5, LAST_DAY + 0.5, RULE, "dotted", zorder=0)
    for interval in intervals_of(panel).itertuples():
        fill, ink = COLOURS[interval.drug]
        middle = (interval.first_day + interval.last_day) / 2
        axes.bar(middle, 1.6, interval.days, top, color=fill, edgecolor=MUTED, linewidth=0.6)
        axes.text(middle, top + 0.85, interval.drug, color=ink, ha="center", va="center")
        days = f"{interval.first_day}\N{EN DASH}{interval.last_day}"
        group = f"\nage group {interval.age}" if hasattr(interval, "age") else ""
        axes.text(middle, top + 1.9, days + group, ha="center", va="top", size=8.5)
    for name, day in panel.days.items():
        marker = {"event": "o", "death": "X"}.get(name, "v")
        axes.plot(day, top - 0.4, marker, color=INK, markersize=5)
        axes.text(day, top - 1, name, ha="center", size=8.5)


@styled()
@mpl.rc_context(ON_SCREEN)
def timeline(panels: list[Panel]) -> Figure:
    settings = [f"{panel.exposure}\n{panel.study}".strip() for panel in panels]
    lines = [8.2 + len(text.splitlines()) for text in settings]
    # Narrower than the report's figures, so that the days can be read on a phone.
    figure = Figure(figsize=(5, 0.15 * sum(lines)))
    figure.subplots_adjust(0.02, 0, 0.98, 1, hspace=0)
    column = figure.subplots(len(panels), squeeze=False, height_ratios=lines)[:, 0]
    for axes, panel, text, depth in zip(column, panels, settings, lines, strict=True):
        draw_panel(axes, panel, text)
        axes.set(xlim=(FIRST_DAY - 1, LAST_DAY + 1), ylim=(depth - 0.4, -0.4))
        axes.set_axis_off()
    return figure


def draw_all(folder: Path) -> None:
    for name, panels in TIMELINES.items():
        save_figure(timeline(panels), folder / f"{name}.svg")


if __name__ == "__main__":
    draw_all(FOLDER)
