"""What each rule of the `validation` target does. Imports are late, as in `steps`."""

import json
import pickle
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.pipeline.steps import log
from sccs_core.study.plan import PRIMARY, load_plan, plan_to_json


def validation_plans(output: Path, *study_files: Path) -> None:
    # A return to earlier studies has to find no file, or nothing would be rebuilt.
    for earlier in output.parent.glob("*.json"):
        earlier.unlink()
    plans = {file.stem: plan_to_json(load_plan(file)) for file in study_files}
    output.write_text(json.dumps(plans), "utf-8")


def validation_replicates(study_file: Path, output: Path) -> None:
    from sccs_core.simulation.answer_rates import run_checklists
    from sccs_core.simulation.replicates import run_replicates

    first, last = map(int, output.stem.split("-"))
    plan, numbers = load_plan(study_file), range(first, last + 1)
    estimates = run_replicates(plan, numbers)
    log.info("Estimates by status: %s", estimates["status"].value_counts().to_dict())
    output.write_bytes(pickle.dumps((estimates, run_checklists(plan, numbers)), protocol=5))


def validation_tables(
    plans_file: Path, performance_file: Path, criteria_file: Path, answers_file: Path, *parts: Path
) -> None:
    import pandas as pd

    from sccs_core.analysis.results import write_csv
    from sccs_core.reporting.validation.stored import read_plans
    from sccs_core.simulation.answer_rates import answer_rates
    from sccs_core.simulation.criteria import judge
    from sccs_core.simulation.performance import performance

    summaries, verdicts, rates = {}, {}, {}
    for name, plan in read_plans(plans_file).items():
        own = [pickle.loads(part.read_bytes()) for part in parts if part.parents[1].name == name]
        estimates, answers = (pd.concat(one, ignore_index=True) for one in zip(*own, strict=True))
        summaries[name], rates[name] = performance(plan, estimates), answer_rates(answers)
        if validation := plan[PRIMARY].validation:
            verdicts[name] = judge(validation, summaries[name], estimates, rates[name])
    files = {performance_file: summaries, criteria_file: verdicts, answers_file: rates}
    for file, tables in files.items():
        write_csv(pd.concat(tables, names=["study"]).reset_index("study"), file)


def validation_notebook(plans_file: Path, figures: Path, output: Path) -> None:
    from sccs_core.reporting.notebook import run_notebook

    figures.mkdir(exist_ok=True)
    run_notebook(plans_file, figures.parent, output, "validation.py")


def validation_render(executed: Path, figures: Path, renderer: Path, output: Path) -> None:
    from sccs_core.reporting import rendering
    from sccs_core.reporting.validation.stored import TITLE

    made = rendering.render(executed, figures, TITLE, str(renderer), output)
    log.info("Rendered by %s %s", renderer, made.version)


def validation_verdict(criteria_file: Path, report: Path, output: Path) -> None:
    from sccs_core.reporting.validation.stored import read_table, tally
    from sccs_core.simulation.criteria import NOT_MET

    criteria = read_table(criteria_file)
    if (criteria["verdict"] == NOT_MET).any():
        raise SccsError(f"Validation failed. {tally(criteria)} See {report}.")
    print(f"{tally(criteria)} See {report}.")
    output.write_text(tally(criteria) + "\n", "utf-8")
