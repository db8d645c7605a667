"""A study's stored results, as the report's sections see them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from sccs_core.estimation.status import BLINDED
from sccs_core.frames import Results
from sccs_core.report.figures.style import Drawing, save_with_data
from sccs_core.report.findings import Selection, select
from sccs_core.report.labels import Labels
from sccs_core.report.markdown import blocks, figure, literal
from sccs_core.results.storage import read_results
from sccs_core.study.plan import PRIMARY, Plan, plan_from_json, with_added_analyses
from sccs_core.study.schema import Study
from sccs_core.study.variants import overrides_of
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import with_commas

_STATEMENT_SUBJECTS = {
    "ascertainment": "how cases and exposures were found",
    "windows": "the windows",
    "other_designs": "other designs",
}


@dataclass(frozen=True)
class StoredStudy:
    plan: Plan
    """The study file's analyses, and the defaults whose model has another form."""
    results: Results
    folder: Path

    @classmethod
    def load(cls, plan_file: str, folder: str) -> Self:
        return cls.of(plan_from_json(Path(plan_file).read_text(encoding="utf-8")), Path(folder))

    @classmethod
    def of(cls, plan: Plan, folder: Path) -> Self:
        results = read_results(folder / "tables")
        every = with_added_analyses(plan, results["analyses"])
        usual = _form(plan[PRIMARY])
        shown = {
            name: study for name, study in every.items() if name in plan or _form(study) != usual
        }
        return cls(shown, results, folder)

    @property
    def study(self) -> Study:
        return self.plan[PRIMARY]

    @cached_property
    def label(self) -> Labels:
        """As in `stored.label("exposure", name)`. It knows the windows of every analysis."""
        return Labels(with_added_analyses(self.plan, self.results["analyses"]))

    @property
    def variants(self) -> list[str]:
        """The primary analysis, and those whose model has another form."""
        usual = _form(self.study)
        others = [name for name, study in self.plan.items() if _form(study) != usual]
        # A secondary analysis asks another question, so its estimates are no variants of these.
        return [PRIMARY, *(name for name in others if name not in self.study.secondary)]

    @property
    def planned(self) -> list[str]:
        """The analyses that the study file names, as against the defaults."""
        return [PRIMARY, *overrides_of(self.study)]

    @property
    def blinded(self) -> bool:
        return bool((self.results["estimates"]["status"] == BLINDED).any())

    @cached_property
    def selection(self) -> Selection:
        return select(self.results, self.plan)

    @property
    def findings(self) -> pd.DataFrame:
        """The estimates that page one names, with their adjusted p-values and excess events."""
        return self.selection.shown

    def verdict(self, item: str) -> str:
        """A checklist item's answer with its evidence, as a paragraph."""
        row = self.results["checklist"].set_index("item").loc[item]
        return f"**{item}: {row['answer']}.** {literal(row['evidence'])}"

    def author_text(self, key: str) -> str:
        paragraphs = (getattr(self.study.author, key) or "").split("\n")
        return blocks(*map(literal, paragraphs))

    def statement(self, key: str) -> str:
        """Mark a text as the author's, for use within a section that the software writes."""
        words, subject = self.author_text(key), _STATEMENT_SUBJECTS.get(key, key)
        return f"**The author on {subject}.** {words}" if words else ""

    def table(self, name: str, *analyses: str) -> pd.DataFrame:
        """A table's rows of these analyses, or else of the primary one."""
        table = self.results[name]
        return table[table["analysis"].isin(analyses or [PRIMARY])]

    def headline(self, name: str = "estimates", *analyses: str) -> pd.DataFrame:
        """The same, of each analysis's headline model alone."""
        table = self.table(name, *analyses)
        return table[table["model"] == [self.plan[key].headline_model for key in table["analysis"]]]

    def titles(self, rows: pd.DataFrame) -> list[str]:
        """Name each row by its analysis, and by its event type if that analysis has several."""
        names = zip(rows["analysis"], rows["event_type"], strict=True)
        return [
            with_commas(
                capitalised(self.label("analysis", analysis)),
                self.label("event_type", event_type) if self.plan[analysis].typed else "",
            )
            for analysis, event_type in names
        ]

    def observed_groups(self, factor: str) -> int:
        """Count the groups that had days. A group whose days are hidden may have had some."""
        rows = self.headline("time_effects")
        had_days = (rows["factor"] == factor) & (rows["person_days"].fillna(1) > 0)
        return rows["group"][had_days].nunique()

    def figure(self, drawn: Drawing, name: str, caption: str, alternative: str) -> str:
        """Save a figure with its data, and give the Markdown that shows it."""
        save_with_data(drawn, self.folder, name)
        return figure(name, caption, alternative)


def _form(study: Study) -> tuple[object, ...]:
    curves = [exposure.curve for exposure in study.exposures.values() if exposure.curve]
    return study.time_curves, curves, study.method, study.quantities
