"""The page that lists the studies of a run."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import quote

from sccs_core.report.columns import estimate_columns, finding_rows, row_names, status_notes
from sccs_core.report.markdown import blocks, bullets, callout, literal, table
from sccs_core.results.storage import read_csv
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.text import counted

TITLE = "Self-controlled case series studies"
_FORMAT_NAMES = {".html": "HTML", ".pdf": "PDF", ".docx": "Word"}
_NUMBERS = {"events", "ri", "lower", "upper", "p"}


def index_page(studies: Iterable[tuple[Study, Sequence[Path]]]) -> str:
    """Write the page from each study and the paths of its reports, in a folder beside the page."""
    sections = [_section(number, *study) for number, study in enumerate(studies, 1)]
    return blocks(f"# {TITLE} {{#title}}", *sections)


def _section(number: int, study: Study, reports: Sequence[Path]) -> str:
    folder = reports[0].parent
    links = (f"[{_FORMAT_NAMES[report.suffix]}]({_address(report)})" for report in reports)
    return blocks(
        f"## {literal(study.title)} {{#study-{number}}}",
        f"The report of *{literal(folder.name)}*: {', '.join(links)}.",
        "These data are simulated." if study.data.simulated else "",
        _estimates(number, study, folder / "tables" / "estimates.csv"),
        _concerns(folder / "tables" / "checklist.csv", reports),
    )


def _estimates(number: int, study: Study, file: Path) -> str:
    if pairs := pairs_of(study):
        return f"Its report has the estimates of {counted(len(pairs), 'exposure-outcome pair')}."
    rows = read_csv(file, _NUMBERS.__contains__)
    rows = rows[(rows["analysis"] == PRIMARY) & (rows["model"] == study.headline_model)]
    rows = finding_rows(rows, study)
    if rows.empty:
        return "The study has no risk window."
    caption = "Relative incidence (RI) in the primary analysis."
    return blocks(
        table(f"study-{number}", caption, row_names(rows, study), estimate_columns(rows, study)),
        status_notes(rows),
    )


def _concerns(file: Path, reports: Sequence[Path]) -> str:
    if not file.exists():
        return ""
    rows = read_csv(file, lambda _: False)
    page = next((report for report in reports if report.suffix == ".html"), None)
    items = []
    for row in rows[rows["answer"] == "concern"].to_dict("records"):
        name, anchor = literal(row["item"]), quote(row["link"].rpartition("#")[2])
        name = f"[{name}]({_address(page)}#{anchor})" if page and anchor else name
        items.append(f"**{name}** {literal(row['question'])} {literal(row['evidence'])}")
    if not items:
        return "No item of the checklist is marked as a concern."
    return callout("warning", "Concerns", bullets(items))


def _address(report: Path) -> str:
    return quote(f"{report.parent.name}/{report.name}")
