"""`sccs bundle`."""

from pathlib import Path

from sccs_core.audit.bundles.bundle import write_bundle
from sccs_core.audit.runs.guard import exclusive
from sccs_core.audit.runs.manifest import MANIFEST
from sccs_core.cli.console import say, working_on
from sccs_core.cli.lock import say_head
from sccs_core.errors import SccsError
from sccs_core.pipeline.layout import Layout


def bundle_study(
    study: Path, results: Path, output: Path | None, with_data: bool, reason: str, key: Path | None
) -> None:
    layout, output = Layout(results, study.stem), output or Path(f"{study.stem}.crate.zip")
    folder, work = layout.folders
    if not (folder / MANIFEST).exists():
        raise SccsError(
            f"{folder} holds no finished run. Run the study first, or name its results with "
            "--results."
        )
    if output.exists():
        raise SccsError(f"{output} exists. Remove it, or choose another --output.")
    if output.resolve().is_relative_to(folder.resolve()):
        raise SccsError(f"{folder} holds the results alone. Choose an --output outside it.")
    extract = Path(layout.extract) if with_data else None
    with exclusive(folder, work), working_on("Writing the bundle"):
        scratch = Path(layout.bundle_scratch)
        head = write_bundle(study.absolute(), folder, output, scratch, extract, reason, key)
    say(f"Wrote {output}. It holds {'' if with_data else 'no '}patient-level data.")
    say_head(folder, head)
    say("Send the head to the reviewer by another route than the bundle.")
