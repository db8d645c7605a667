"""The jobs that write the tables and the report. Each imports its own work, which is slow."""

import json
import sys
from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.looks import looks_in
from sccs_core.audit.runs.manifest import RENDERER
from sccs_core.pipeline.layout import FORMATS, Index
from sccs_core.pipeline.parts import read_plan
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.pairs import reported_pairs
from sccs_core.text import counted


def tables(plan_file: Path, lock_file: Path, folder: Path, *stage_files: Path) -> None:
    from sccs_core.pipeline.stage_files import gathered
    from sccs_core.report.conclusions import final_tables
    from sccs_core.results.storage import as_table, write_results

    results, lock = gathered(stage_files), Lock.read(lock_file)
    # The run's fingerprints cover the looks, and no look can be taken while it holds the results.
    if looks := looks_in(Ledger(folder.parent).entries):
        from sccs_core.audit.looks.replay import look_rows

        results["looks"] = as_table("looks", look_rows(looks, lock))
    write_results(final_tables(results, read_plan(plan_file), lock), folder)


def pair_tables(screen_plan_file: Path, lock_file: Path, folder: Path, *stage_files: Path) -> None:
    """Write the tables of the pair that has this folder, within the results of its screen."""
    from sccs_core.pipeline.stage_files import gathered
    from sccs_core.report.conclusions import final_pair_tables
    from sccs_core.results.storage import read_results, write_results

    plan, screen = read_plan(screen_plan_file), read_results(folder.parents[2] / "tables")
    pair = reported_pairs(plan[PRIMARY])[f"pairs/{folder.parent.name}/"]
    results = final_pair_tables(gathered(stage_files), pair, screen, plan, Lock.read(lock_file))
    write_results(results, folder)


def notebook(plan_file: Path, figures: Path, output: Path) -> None:
    from sccs_core.report.notebook.running import run_notebook
    from sccs_core.report.render.vector_files import write_vector_files

    # If the notebook fails, no earlier report may stand beside the new tables.
    _withdraw_reports(figures.parent)
    run_notebook(plan_file, figures.parent, output)
    write_vector_files(figures)


def render(
    plan_file: Path, executed: Path, figures: Path, renderer: Path, record: Path, *reports: Path
) -> None:
    from sccs_core.report.render import render as render_reports

    folder = figures.parent
    # A format that this run does not ask for would keep an earlier run's numbers.
    _withdraw_reports(folder)
    study = read_plan(plan_file)[PRIMARY]
    made = render_reports(executed, figures, study.title, str(renderer), *reports, study=study)
    facts = {
        "format": 1,
        "renderer": str(renderer),
        "version": made.version,
        "reports": [report.name for report in reports],
        "libraries": made.libraries,
        "system_fonts": made.system_fonts,
        "missing_characters": made.missing_characters,
    }
    record.write_text(json.dumps(facts) + "\n", "utf-8")
    if missing := made.missing_characters:
        print(
            f"Warning: {folder.name}: no font has {counted(len(missing), 'character')} of the "
            f"report, so the PDF and Word's figures show codes such as U+{ord(missing[0]):04X}. "
            "Install a font for the script, such as Noto, remove the reports, and run again.",
            file=sys.stderr,
        )


def _withdraw_reports(folder: Path) -> None:
    Index(folder.parent).withdraw()
    for name in (RENDERER, *(f"report.{ending}" for ending in FORMATS)):
        (folder / name).unlink(missing_ok=True)


def index(page: Path, stamp: Path, *plans_and_reports: Path) -> None:
    """Each study's plan, and after them each study's reports."""
    from sccs_core.report.index_page import TITLE, index_page
    from sccs_core.report.render import render_page

    studies = [read_plan(path)[PRIMARY] for path in plans_and_reports if path.suffix == ".json"]
    reports: dict[Path, list[Path]] = {}
    for report in plans_and_reports[len(studies) :]:
        reports.setdefault(report.parent, []).append(report)
    render_page(index_page(zip(studies, reports.values(), strict=True)), TITLE, page)
    # A return to earlier studies has to find no stamp, or the page would not be rebuilt.
    for earlier in stamp.parent.iterdir():
        earlier.unlink()
    stamp.touch()
