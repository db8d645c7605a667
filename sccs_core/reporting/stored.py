"""A study's stored results, as the report's sections see them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from sccs_core.analysis.results import Results, read_results
from sccs_core.reporting import markdown
from sccs_core.reporting.style import save_figure
from sccs_core.study.plan import PRIMARY, Plan, plan_from_json
from sccs_core.study.schema import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class StoredStudy:
    plan: Plan
    results: Results
    folder: Path

    @classmethod
    def load(cls, plan_file: str, folder: str) -> Self:
        plan = plan_from_json(Path(plan_file).read_text(encoding="utf-8"))
        return cls(plan, read_results(Path(folder) / "tables"), Path(folder))

    @property
    def study(self) -> Study:
        return self.plan[PRIMARY]

    @property
    def variants(self) -> list[str]:
        """The primary analysis, and those whose model has another form."""

        def form(study: Study) -> tuple[object, ...]:
            curves = [one.curve for one in study.exposures.values() if one.curve]
            return study.time_curves, curves, study.method, study.quantities

        return [
            PRIMARY,
            *(name for name, one in self.plan.items() if form(one) != form(self.study)),
        ]

    def table(self, name: str, analysis: str = PRIMARY) -> pd.DataFrame:
        table = self.results[name]
        return table[table["analysis"] == analysis]

    def headline(self, name: str = "estimates", analysis: str = PRIMARY) -> pd.DataFrame:
        """The rows of the analysis's headline model."""
        table = self.table(name, analysis)
        return table[table["model"] == self.plan[analysis].headline_model]

    def figure(self, drawn: "Figure", name: str, caption: str, alternative: str) -> str:
        """Save a figure, and give the Markdown that shows it."""
        save_figure(drawn, self.folder / "figures" / f"{name}.svg")
        return markdown.figure(name, caption, alternative)
