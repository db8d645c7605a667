"""The options of the audit trail's commands. Their work is imported late."""

import re
import sys
from pathlib import Path

import click

_STUDY = click.argument("study", type=click.Path(path_type=Path, dir_okay=False))
_PRESENT_FILE = click.Path(path_type=Path, dir_okay=False, exists=True)
_FOLDER = click.Path(path_type=Path, file_okay=False)
_RESULTS = click.option(
    "--results",
    type=_FOLDER,
    default="results",
    show_default=True,
    help="The folder of results, as for `sccs run`. It holds the study's ledger.",
)
_KEY = click.option("--key", type=_PRESENT_FILE, help="Sign the ledger with this SSH key.")


def plain_reason(_: click.Context, __: click.Parameter, reason: str | None) -> str:
    words = " ".join((reason or "").split())
    if reason is not None and not (words and words.isprintable()):
        raise click.BadParameter("it is empty or not plain text. Say why, in a sentence.")
    return words


def _heads(_: click.Context, __: click.Parameter, heads: tuple[str, ...]) -> list[str]:
    if not all(re.fullmatch(r"[0-9a-fA-F]{64}", head.strip()) for head in heads):
        raise click.BadParameter("a head has 64 letters and digits. Give it as it was printed.")
    return [head.strip().lower() for head in heads]


@click.command()
@_STUDY
@click.option("--reason", callback=plain_reason, help="Why a locked plan changes. It is printed.")
@_RESULTS
@_KEY
def lock(study: Path, reason: str, results: Path, key: Path | None) -> None:
    """Fix the plan before any estimate is seen, or record an amendment."""
    from sccs_core.cli.lock import lock_study

    lock_study(study, results, reason, key)


@click.command()
@_STUDY
@click.option("--reason", callback=plain_reason, required=True, help="Why. It is printed.")
@_RESULTS
def unblind(study: Path, reason: str, results: Path) -> None:
    """Show a blinded study's estimates, whatever its diagnostics say."""
    from sccs_core.cli.lock import unblind_study

    unblind_study(study, results, reason)


@click.command()
@click.argument("path", type=click.Path(path_type=Path))
@click.option(
    "--head", "heads", multiple=True, callback=_heads, help="A ledger head that you kept."
)
@click.option("--signers", type=_PRESENT_FILE, help="OpenSSH's file of the signers whom you trust.")
def verify(path: Path, heads: list[str], signers: Path | None) -> None:
    """Check that a study's results folder or a bundle is unchanged."""
    from sccs_core.cli.verify import verify_path

    sys.exit(verify_path(path, heads, signers))


@click.command()
@_STUDY
@click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The archive to write.  [default: STUDY.crate.zip]",
)
@click.option("--with-data", is_flag=True, help="Put in the patient-level data too.")
@click.option("--reason", callback=plain_reason, help="What the bundle is for, for the ledger.")
@_RESULTS
@_KEY
def bundle(
    study: Path, output: Path | None, with_data: bool, reason: str, results: Path, key: Path | None
) -> None:
    """Write one archive from which a reviewer can check and rebuild the study."""
    from sccs_core.cli.bundle import bundle_study

    bundle_study(study, results, output, with_data, reason, key)


@click.command()
@click.argument("bundle", type=click.Path(path_type=Path))
@click.option(
    "--data",
    type=click.Path(path_type=Path, exists=True),
    multiple=True,
    help="Your copy of a data file, or a folder that holds them. Repeat it for several.",
)
@click.option(
    "--connection-variable",
    metavar="NAME",
    help="The environment variable with your connection string, for a study of a server.",
)
@click.option(
    "--output",
    type=_FOLDER,
    default="reproduced",
    show_default=True,
    help="A new folder to run in.",
)
@click.option("--bundled-code", is_flag=True, help="Run the bundle's code. Only if you trust it.")
@click.option("--cores", type=click.IntRange(min=1), help="How many cores to use.  [default: all]")
def reproduce(
    bundle: Path,
    data: tuple[Path, ...],
    connection_variable: str | None,
    output: Path,
    bundled_code: bool,
    cores: int | None,
) -> None:
    """Run a bundle's study again, and compare every output."""
    from sccs_core.cli.reproduce import reproduce_bundle

    sys.exit(reproduce_bundle(bundle, output, data, connection_variable, bundled_code, cores))
