"""A study's stored results, as the report's sections see them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from sccs_core.estimation.status import BLINDED
from sccs_core.frames import Results
from sccs_core.report import markdown
from sccs_core.report.figures.style import save_figure
from sccs_core.results.storage import read_results
from sccs_core.study.plan import PRIMARY, Plan, plan_from_json, with_added_analyses
from sccs_core.study.schema import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class StoredStudy:
    plan: Plan
    """The study file's analyses, and the defaults whose model has another form."""
    results: Results
    folder: Path

    @classmethod
    def load(cls, plan_file: str, folder: str) -> Self:
        plan = plan_from_json(Path(plan_file).read_text(encoding="utf-8"))
        results = read_results(Path(folder) / "tables")
        every = with_added_analyses(plan, results["analyses"])
        usual = _form(plan[PRIMARY])
        shown = {
            name: study for name, study in every.items() if name in plan or _form(study) != usual
        }
        return cls(shown, results, Path(folder))

    @property
    def study(self) -> Study:
        return self.plan[PRIMARY]

    @property
    def variants(self) -> list[str]:
        """The primary analysis, and those whose model has another form."""
        usual = _form(self.study)
        return [PRIMARY, *(name for name, study in self.plan.items() if _form(study) != usual)]

    @property
    def blinded(self) -> bool:
        return bool((self.results["estimates"]["status"] == BLINDED).any())

    def verdict(self, item: str) -> str:
        """A checklist item's answer with its evidence, as a paragraph."""
        row = self.results["checklist"].set_index("item").loc[item]
        return f"**{item}: {row['answer']}.** {markdown.literal(row['evidence'])}"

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


def _form(study: Study) -> tuple[object, ...]:
    curves = [exposure.curve for exposure in study.exposures.values() if exposure.curve]
    return study.time_curves, curves, study.method, study.quantities
