"""What each rule of the report does. Imports are late, as in `steps`."""

import json
from pathlib import Path

from sccs_core.study.plan import PRIMARY, plan_from_json


def notebook(plan_file: Path, figures: Path, output: Path) -> None:
    from sccs_core.reporting.notebook import run_notebook

    run_notebook(plan_file, figures.parent, output)


def render(
    plan_file: Path, executed: Path, figures: Path, renderer: Path, output: Path, record: Path
) -> None:
    from sccs_core.reporting import rendering

    title = plan_from_json(plan_file.read_text("utf-8"))[PRIMARY].title
    version = rendering.render(executed, figures, title, str(renderer), output)
    record.write_text(
        json.dumps({"format": 1, "renderer": str(renderer), "version": version}) + "\n"
    )
