"""The job that describes the cases. No fit waits for it, so a change to it refits nothing."""

from pathlib import Path

from sccs_core.analysis.description.characteristics import characteristics
from sccs_core.analysis.description.columns import read_described
from sccs_core.pipeline.parts import read_plan
from sccs_core.pipeline.stage_files import write_stage
from sccs_core.pipeline.stored_data import read_extract, read_run
from sccs_core.study.description import described
from sccs_core.study.plan import PRIMARY


def describe(plan_file: Path, data_file: Path, output: Path, extract: Path | None = None) -> None:
    plan = read_plan(plan_file)
    names = described(plan)
    columns = read_described(plan[PRIMARY], names, read_extract(extract))
    table = characteristics(read_run(data_file).data, names, columns)
    write_stage({PRIMARY: {"characteristics": table}}, output)
