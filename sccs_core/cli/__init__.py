"""The `sccs` command. Each subcommand imports what it needs, so that `--help` is instant."""

import io
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from sccs_core.cli.audit_commands import bundle, lock, plain_reason, reproduce, unblind, verify
from sccs_core.cli.console import say
from sccs_core.cli.planning_commands import samplesize, simulate
from sccs_core.cli.pooling_commands import pool, profile
from sccs_core.errors import SccsError, VerificationError, explained
from sccs_core.pipeline.layout import FORMATS
from sccs_core.startup import collect_garbage_rarely

_FILE = click.Path(path_type=Path, dir_okay=False)
_FOLDER = click.Path(path_type=Path, file_okay=False)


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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sccs-core")
def main() -> None:
    """Self-controlled case series studies, from a study file to a report."""


main.add_command(samplesize)
main.add_command(simulate)
main.add_command(profile)
main.add_command(pool)
for _command in (lock, unblind, verify, bundle, reproduce):
    main.add_command(_command)


@main.command()
@click.argument("folder", type=_FOLDER)
@click.option(
    "--data",
    type=_FILE,
    multiple=True,
    help="Guess a study file for this extract. Repeat it for separate tables.",
)
def init(folder: Path, data: tuple[Path, ...]) -> None:
    """Make a ready study folder."""
    from sccs_core.cli.init import make_folder

    make_folder(folder, data)


@main.command()
@click.argument("study", type=_FILE)
def check(study: Path) -> None:
    """Check a study and its data. Shows counts and power, and no estimate."""
    from sccs_core.cli.check import check_study

    check_study(study)


@main.command()
@click.argument("study", type=_FILE)
@click.option("--csv", is_flag=True, help="Print the columns of estimates.csv.")
def fit(study: Path, csv: bool) -> None:
    """Print the primary estimates. Writes nothing."""
    from sccs_core.cli.fit import fit_study

    fit_study(study, csv)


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
def run(
    arguments: tuple[str, ...],
    results: Path,
    cores: str,
    renderer: str,
    formats: tuple[str, ...],
    intervals: bool,
    reason: str,
) -> None:
    """Take study files to their reports. Other options go to Snakemake."""
    from sccs_core.cli.run import run_studies

    sys.exit(run_studies(arguments, results, cores, renderer, formats, intervals, reason))
