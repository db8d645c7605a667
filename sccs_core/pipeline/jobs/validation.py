"""The jobs of the `validation` target. Each imports its own work, which is slow."""

import json
from pathlib import Path

from sccs_core.errors import SccsError, log
from sccs_core.study.plan import PRIMARY, load_plan, plan_to_json


def validation_plans(output: Path, *study_files: Path) -> None:
    # A return to earlier studies has to find no file, or nothing would be rebuilt.
    for earlier in output.parent.glob("*.json"):
        earlier.unlink()
    plans = {file.stem: plan_to_json(load_plan(file)) for file in study_files}
    output.write_text(json.dumps(plans), "utf-8")


def validation_replicates(study_file: Path, output: Path) -> None:
    from sccs_core.pipeline.stage_files import write_stage
    from sccs_core.simulation.replicates import run_checklists, run_replicates

    plan, numbers = load_plan(study_file), _replicate_numbers(output)
    estimates = run_replicates(plan, numbers)
    log.info("Estimates by status: %s", estimates["status"].value_counts().to_dict())
    tables = {"estimates": estimates, "answers": run_checklists(plan, numbers)}
    write_stage({study_file.stem: tables}, output)


def validation_experiment(output: Path) -> None:
    from sccs_core.simulation.experiments.running import run

    draws = run(output.parents[1].name, _replicate_numbers(output))
    output.write_text(json.dumps(draws), "utf-8")


def _replicate_numbers(part: Path) -> range:
    first, last = map(int, part.stem.split("-"))
    return range(first, last + 1)


def validation_rates(rates_file: Path, *parts: Path) -> None:
    import pandas as pd

    from sccs_core.results.storage import write_csv
    from sccs_core.simulation.experiments.running import COLUMNS, Draws, rates

    draws: dict[str, list[Draws]] = {}
    for part in parts:
        draws.setdefault(part.parents[1].name, []).append(json.loads(part.read_text("utf-8")))
    tables = [rates(name, replicates) for name, replicates in draws.items()]
    write_csv(pd.concat(tables) if tables else pd.DataFrame(columns=COLUMNS), rates_file)


def validation_tables(
    plans_file: Path, performance_file: Path, criteria_file: Path, answers_file: Path, *parts: Path
) -> None:
    import pandas as pd

    from sccs_core.frames import stacked
    from sccs_core.pipeline.stage_files import read_stage
    from sccs_core.report.validation.stored import read_plans
    from sccs_core.results.storage import write_csv
    from sccs_core.simulation.performance import COLUMNS, answer_rates, judge, performance

    stored = [tables for part in parts for tables in read_stage(part)]
    summaries, verdicts, rates = {}, {}, {}
    for name, plan in read_plans(plans_file).items():
        replicates = stacked(tables for study, tables in stored if study == name)
        estimates, answers = replicates["estimates"], replicates["answers"]
        summaries[name], rates[name] = performance(plan, estimates), answer_rates(answers)
        if validation := plan[PRIMARY].validation:
            verdicts[name] = judge(validation, summaries[name], estimates, rates[name])
    for file, tables, columns in (
        (performance_file, summaries, ["replicates"]),
        (criteria_file, verdicts, COLUMNS),
        (answers_file, rates, []),
    ):
        # A run of experiments alone leaves these tables without rows.
        tables = tables or {"": pd.DataFrame(columns=columns)}
        write_csv(pd.concat(tables, names=["study"]).reset_index("study"), file)


def validation_notebook(plans_file: Path, figures: Path, output: Path) -> None:
    from sccs_core.report.notebook.running import run_validation_notebook

    figures.mkdir(exist_ok=True)
    run_validation_notebook(plans_file, figures.parent, output)


def validation_render(executed: Path, figures: Path, renderer: Path, output: Path) -> None:
    from sccs_core.report.render import render
    from sccs_core.report.validation.stored import TITLE

    made = render(executed, figures, TITLE, str(renderer), output)
    log.info("Rendered by %s %s", renderer, made.version)


def validation_verdict(criteria_file: Path, rates_file: Path, report: Path, output: Path) -> None:
    from sccs_core.report.validation.stored import read_table, tally
    from sccs_core.simulation.performance import NOT_MET

    tables = read_table(criteria_file), read_table(rates_file)
    summary = tally(*tables)
    if any((table["verdict"] == NOT_MET).any() for table in tables):
        raise SccsError(f"Validation failed. {summary} See {report}.")
    print(f"{summary} See {report}.")
    output.write_text(summary + "\n", "utf-8")
