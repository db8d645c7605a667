"""The `sccs` command. Each subcommand imports what it needs, so that `--help` is instant."""

import io
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from sccs_core.cli.audit_commands import (
    bundle,
    lock,
    look,
    plain_reason,
    reproduce,
    unblind,
    verify,
)
from sccs_core.cli.console import say
from sccs_core.errors import SccsError, VerificationError, explained
from sccs_core.pipeline.layout import FORMATS
from sccs_core.startup import collect_garbage_rarely

_FILE = click.Path(path_type=Path, dir_okay=False)
_FOLDER = click.Path(path_type=Path, file_okay=False)
_study_argument = click.argument("study", type=_FILE)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        collect_garbage_rarely()
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Redirected output is a file, and must not depend on the console's code page.
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="replace")
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (SccsError, OSError) as error:
            say(f"Error: {explained(error)}", err=True)
            sys.exit(2)
        except VerificationError as error:
            say(f"Error: {error}", err=True)
            sys.exit(1)


@click.group(
    cls=_Commands,
    commands=[lock, look, unblind, verify, bundle, reproduce],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="sccs-core")
def main() -> None:
    """Self-controlled case series studies, from a study file to a report."""


@main.command()
@click.argument("folder", type=_FOLDER)
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Draft a study file for this table, folder of tables or OMOP folder. It can be repeated.",
)
@click.option(
    "--example",
    type=click.Choice(["vaccine", "drug", "monitoring"]),
    help="Without --data, the example to copy: vaccine (the default) has one table, drug has raw "
    "tables, and monitoring is for monthly looks.",
)
def init(folder: Path, data: tuple[Path, ...], example: str | None) -> None:
    """Make a ready study folder."""
    from sccs_core.cli.init import make_folder

    make_folder(folder, data, example)


@main.command()
@_study_argument
def check(study: Path) -> None:
    """Check a study and its data. Shows counts and power, and no estimate."""
    from sccs_core.cli.check import check_study

    check_study(study)


@main.command()
@_study_argument
@click.option("--csv", is_flag=True, help="Print the columns of estimates.csv.")
@click.option(
    "--analysis",
    default="primary",
    show_default=True,
    metavar="NAME",
    help="The analysis to fit: one that the study file names, or a default sensitivity analysis.",
)
def fit(study: Path, csv: bool, analysis: str) -> None:
    """Print the estimates of one analysis. Writes nothing."""
    from sccs_core.cli.fit import fit_study

    fit_study(study, csv, analysis)


@main.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, required=True, metavar="STUDY.yaml... [SNAKEMAKE OPTIONS]")
@click.option(
    "--results", type=_FOLDER, default="results", show_default=True, help="Where to write."
)
@click.option(
    "--cores", default="all", show_default=True, metavar="N", help="How many cores to use."
)
@click.option(
    "--renderer",
    type=click.Choice(["auto", "quarto", "pandoc"]),
    default="auto",
    help="By default Quarto where it is on the PATH, and Pandoc otherwise.",
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(FORMATS),
    multiple=True,
    default=FORMATS,
    help="Make the report in this format alone. Repeat it for two. By default all three.",
)
@click.option("--intervals", is_flag=True, help="Also export the intervals (patient-level data).")
@click.option("--reason", callback=plain_reason, help="Why it is run, for the ledger.")
def run(**options: Any) -> None:
    """Take study files to their reports. Other options go to Snakemake."""
    from sccs_core.cli.run import run_studies

    sys.exit(run_studies(**options))


@main.command()
@_study_argument
@click.option("--output", type=_FILE, help="The .qmd file to write.  [default: STUDY.qmd]")
@click.option(
    "--results",
    type=_FOLDER,
    default="results",
    show_default=True,
    help="Where the notebook finds the results while you write.",
)
def template(study: Path, output: Path | None, results: Path) -> None:
    """Write the default report as a Quarto document, to make your own."""
    from sccs_core.cli.template import write_template

    write_template(study, output, results)


@main.command()
@_study_argument
@click.option(
    "--output",
    type=_FILE,
    help="The .pdf, .docx, .html or .md file to write.  [default: STUDY-protocol.pdf]",
)
def protocol(study: Path, output: Path | None) -> None:
    """Write the analysis plan as a document, before any data exist."""
    from sccs_core.cli.protocol import protocol_of

    protocol_of(study, output)


def _numbers(_: click.Context, __: click.Parameter, written: str | None) -> list[float]:
    try:
        return [float(part) for part in written.split(",")] if written else []
    except ValueError:
        raise click.BadParameter("write numbers with commas between them, like 1.2,1.6") from None


@main.command()
@click.option("--ri", type=float, help="The relative incidence to detect.")
@click.option("--events", type=click.IntRange(1), help="All events, also of unexposed people.")
@click.option("--power", "target", type=float, help="The power wanted.  [default: 0.8]")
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
    from sccs_core.cli.samplesize import answer

    answer(**options)


@main.command()
@_study_argument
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


@main.command()
@_study_argument
@click.option("--site", required=True, metavar="NAME", help="This site's name in pooled results.")
@click.option("--output", type=_FILE, help="The file to write.  [default: NAME.profiles.json]")
def profile(study: Path, site: str, output: Path | None) -> None:
    """Export the primary effects' likelihood profiles, for pooling across sites."""
    from sccs_core.cli.profile import export_profiles

    export_profiles(study, site, output)


@main.command()
@click.argument("files", type=_FILE, nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--output",
    type=_FOLDER,
    default="pooled",
    show_default=True,
    help="Where to write pooled.csv and forest.svg.",
)
@click.option("--level", default=0.95, show_default=True, help="The level of the intervals.")
@click.option(
    "--tau-scale",
    default=0.5,
    show_default=True,
    help="The scale of the half-normal prior on the sd of the sites' log ratios.",
)
@click.option("--site", metavar="COLUMN", help="A table's column with the sites' names.")
@click.option("--log-ri", metavar="COLUMN", help="Its column with the log ratios.")
@click.option("--ri", metavar="COLUMN", help="Instead of --log-ri: the ratios themselves.")
@click.option("--se", metavar="COLUMN", help="The standard errors of the log ratios.")
@click.option("--variance", metavar="COLUMN", help="Instead of --se: their variances.")
@click.option("--lower", metavar="COLUMN", help="Instead of --se: the lower confidence limits.")
@click.option("--upper", metavar="COLUMN", help="The upper limits, on the estimates' scale too.")
@click.option("--limits-level", default=0.95, show_default=True, help="The level of those limits.")
def pool(
    files: tuple[Path, ...],
    output: Path,
    level: float,
    tau_scale: float,
    limits_level: float,
    **columns: str | None,
) -> None:
    """Pool sites, with fixed and with random effects.

    Each FILE comes from `sccs profile`, or is a table with the columns site, log_ri and se. The
    usual other names, such as yi and sei, are known, and the options name any others.
    """
    for name, value in (("--level", level), ("--limits-level", limits_level)):
        if not 0.5 <= value < 1:
            raise click.UsageError(f"{name} must be at least 0.5 and below 1. Write it like 0.95.")
    named = {role: name for role, name in columns.items() if name is not None}
    if named.keys() >= {"log_ri", "ri"}:
        raise click.UsageError("Give --log-ri or --ri, and not both.")
    if sum(map(bool, ("se" in named, "variance" in named, named.keys() & {"lower", "upper"}))) > 1:
        raise click.UsageError("Give only one of --se, --variance, and --lower with --upper.")
    if not 0.001 <= tau_scale <= 2:
        raise click.UsageError("--tau-scale must be from 0.001 to 2. Write it like 0.5.")
    from sccs_core.analysis.pooling.estimate_columns import TableOptions
    from sccs_core.cli.pool import pool_files

    pool_files(files, output, level, tau_scale, TableOptions(named, limits_level))
