"""`Report`, which a report's notebook calls."""

import base64
import json
import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sccs_core.audit.runs.manifest import RESOLVED_PLAN
from sccs_core.errors import SccsError
from sccs_core.report.layouts import omitted_parts, part_named, parts_of
from sccs_core.report.notebook import PLAN_VARIABLE, RESULTS_VARIABLE
from sccs_core.report.parts import OUTPUT_KEY, Part
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY, Plan, pair_plan, plan_from_json
from sccs_core.study.sections.pairs import reported_pairs
from sccs_core.study.validation import suggestion


class Report:
    """A study's released results, for the notebook of its report.

    It reads the result tables alone. It fits nothing, and holds neither patient-level data nor
    what blinding or a rule for small counts withholds.

    Parameters
    ----------
    results : str or Path, optional
        The study's folder of results, such as `results/study`. While `sccs run` runs the notebook,
        it is that run's folder, and can be left out.

    Examples
    --------
    >>> from sccs_core import Report
    >>> report = Report("results/study")  # doctest: +SKIP
    >>> report.table("estimates")[["window", "ri", "lower", "upper"]]  # doctest: +SKIP
    """

    def __init__(self, results: str | Path | None = None) -> None:
        of_run = os.environ.get(RESULTS_VARIABLE)
        if of_run and results and Path(results).resolve() != Path(of_run).resolve():
            raise SccsError(
                f"A report shows its own run's results, and {results} is another folder. Write "
                "Report(), or set `results` in a cell with the tag `parameters`."
            )
        self._is_in_run = bool(of_run)
        if of_run:
            self._stored = StoredStudy.load(os.environ[PLAN_VARIABLE], of_run)
        elif results:
            self._stored = StoredStudy.of(_stored_plan(Path(results)), Path(results))
        else:
            raise SccsError('Name the folder of results, as in Report("results/study").')

    def __repr__(self) -> str:
        return f"<Report: {self._stored.study.title}>"

    def table(self, name: str) -> pd.DataFrame:
        """A released table, with the rows of every analysis and model.

        Parameters
        ----------
        name : str
            The name of a file in the folder `tables`, such as `estimates` or `counts`.

        Returns
        -------
        pandas.DataFrame
            A copy, so a change to it reaches no other part of the report.

        Raises
        ------
        SccsError
            If there is no such table. The message lists those that there are.

        Examples
        --------
        >>> report.table("estimates").query("analysis == 'primary'")  # doctest: +SKIP
        """
        tables = self._stored.results
        if name not in tables:
            raise SccsError(
                f"There is no table {name!r}. {suggestion(str(name), tables)} "
                f"The tables: {', '.join(tables)}."
            )
        return tables[name].copy()

    def show(self, part: str) -> None:
        """Show a part of the default report, without its heading.

        Nothing is shown if the part does not apply to the study, or is under `report.omit`.

        Parameters
        ----------
        part : str
            The part's name or heading, such as `abstract`. `sccs template` writes a cell for each.

        Returns
        -------
        None
            The part becomes the output of the cell.

        Raises
        ------
        SccsError
            If there is no such part. The message lists those that there are.

        Examples
        --------
        >>> report.show("estimates")  # doctest: +SKIP
        """
        from IPython.display import publish_display_data

        study = self._stored.study
        if not (named := part_named(part, parts_of(study))):
            return
        if not named.writer:
            raise SccsError(
                f"{part!r} only holds other parts. Show each of these: "
                f"{', '.join(named.names[1:])}."
            )
        if named.name in omitted_parts(study):
            text = ""
        else:
            text = named.markdown(self._stored) if self._is_in_run else self._preview(named)
        publish_display_data({"text/markdown": text}, {OUTPUT_KEY: named.name})  # type: ignore[no-untyped-call]

    def _preview(self, part: Part) -> str:
        """Markdown that Jupyter can show. The results are sealed, so no figure goes among them."""
        with tempfile.TemporaryDirectory() as scratch:

            def embedded(address: re.Match[str]) -> str:
                drawing = base64.b64encode(Path(scratch, address[1]).read_bytes()).decode()
                return f"](data:image/svg+xml;base64,{drawing})"

            text = part.markdown(replace(self._stored, folder=Path(scratch)))
            text = re.sub(r"\]\((figures/[^()]+\.svg)\)", embedded, text)
        text = re.sub(r'(?m)^::: \{\.callout-\w+ title="(.*)"\}$', r"**\1**\n", text)
        return re.sub(r"(?m)^:::.*$|(?<!\\)\{#.*\}$|^: ", "", text)


def _stored_plan(folder: Path) -> Plan:
    folder = folder.resolve()
    if (folder / RESOLVED_PLAN).is_file():
        stored = json.loads((folder / RESOLVED_PLAN).read_bytes())
        return plan_from_json(json.dumps(stored["analyses"]))
    # A first run whose notebook failed has its tables, and has not been sealed.
    unsealed = folder.parent / "_work" / folder.name / "plans" / "_report" / "plan.json"
    if unsealed.is_file() and (folder / "tables").is_dir():
        return plan_from_json(unsealed.read_text("utf-8"))
    if folder.parent.name == "pairs" and folder.is_dir():
        screen = _stored_plan(folder.parents[1])
        if pair := reported_pairs(screen[PRIMARY]).get(f"pairs/{folder.name}/"):
            return pair_plan(screen, pair)
    raise SccsError(
        f"{folder} holds no study's results. Run the study first, and name the folder that has its "
        "report, such as results/study."
    )
