"""The options of `sccs samplesize` and `sccs simulate`. Their work is imported late."""

from pathlib import Path
from typing import Any

import click

_FILE = click.Path(path_type=Path, dir_okay=False)


def _numbers(_: click.Context, __: click.Parameter, written: str | None) -> list[float]:
    try:
        return [float(part) for part in written.split(",")] if written else []
    except ValueError:
        raise click.BadParameter("write numbers with commas between them, like 1.2,1.6") from None


@click.command()
@click.option("--ri", type=float, help="The relative incidence to detect.")
@click.option("--events", type=click.IntRange(1), help="All events, also of unexposed people.")
@click.option("--power", type=float, help="The power wanted.  [default: 0.8]")
@click.option("--risk-days", type=int, required=True, help="The length of the risk window.")
@click.option(
    "--observation",
    type=(int, int),
    required=True,
    metavar="FIRST LAST",
    help="The first and the last observed day of age.",
)
@click.option(
    "--exposed",
    callback=_numbers,
    default="1",
    metavar="SHARES",
    help="The share of the population that is exposed, or one for each age group.  [default: 1]",
)
@click.option(
    "--age-cuts", callback=_numbers, metavar="DAYS", help="The first day of each later age group."
)
@click.option(
    "--age-effects",
    callback=_numbers,
    metavar="RATIOS",
    help="Each later age group's relative incidence against the first.",
)
@click.option("--alpha", default=0.05, show_default=True, help="The two-sided level of the test.")
@click.option("--csv", is_flag=True, help="Print the power curve alone, as CSV.")
@click.option("--figure", type=_FILE, help="Draw the power curve in this .svg, .png or .pdf file.")
def samplesize(**options: Any) -> None:
    """Events needed, power, or the smallest detectable effect.

    --ri gives the events needed, --events the smallest detectable relative incidence, and both
    together the power.
    """
    from sccs_core.cli.samplesize import Request, answer

    answer(Request(**options))


@click.command()
@click.argument("study", type=_FILE)
@click.option(
    "--replicates",
    type=click.IntRange(2),
    metavar="N",
    help="Write nothing, and report bias, coverage and power over N simulated extracts.",
)
@click.option("--csv", is_flag=True, help="With --replicates, print every measure as CSV.")
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier simulation.")
def simulate(study: Path, replicates: int | None, csv: bool, overwrite: bool) -> None:
    """Simulate the extract that a study file reads."""
    if (csv and not replicates) or (overwrite and replicates):
        raise click.UsageError("--csv goes with --replicates, and --overwrite without it.")
    from sccs_core.cli.simulate import report_performance, write_simulated

    if replicates:
        report_performance(study, replicates, csv)
    else:
        write_simulated(study, overwrite)
