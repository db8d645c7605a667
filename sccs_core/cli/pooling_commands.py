"""The options of `sccs profile` and `sccs pool`. Their work is imported late."""

from pathlib import Path

import click

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command()
@click.argument("study", type=_FILE)
@click.option("--site", required=True, metavar="NAME", help="This site's name in pooled results.")
@click.option("--output", type=_FILE, help="The file to write.  [default: NAME.profiles.json]")
def profile(study: Path, site: str, output: Path | None) -> None:
    """Export the primary effects' likelihood profiles, for pooling across sites."""
    from sccs_core.cli.profile import export_profiles

    export_profiles(study, site, output)


@click.command()
@click.argument("files", type=_FILE, nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--output",
    type=click.Path(path_type=Path, file_okay=False),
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
def pool(files: tuple[Path, ...], output: Path, level: float, tau_scale: float) -> None:
    """Pool sites, with fixed and with random effects.

    Each FILE comes from `sccs profile`, or is a CSV with the columns site, log_ri and se.
    """
    if not 0.5 <= level < 1:
        raise click.UsageError("--level must be at least 0.5 and below 1. Write it like 0.95.")
    if not 0.001 <= tau_scale <= 2:
        raise click.UsageError("--tau-scale must be from 0.001 to 2. Write it like 0.5.")
    from sccs_core.cli.pool import pool_files

    pool_files(files, output, level, tau_scale)
