"""A bundle's study run again, and each of its outputs compared with the original."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sccs_core.audit.bundles.agreement import difference
from sccs_core.audit.bundles.archive import RESULTS, Files
from sccs_core.audit.bundles.private_files import PATIENT_LEVEL
from sccs_core.audit.bundles.staging import Staged
from sccs_core.audit.plan.corrections import corrections_in
from sccs_core.audit.released_tables import tables_from, tables_in
from sccs_core.audit.runs.manifest import MANIFEST, Manifest
from sccs_core.audit.runs.processes import supervised
from sccs_core.errors import SccsError
from sccs_core.study.plan import load_plan
from sccs_core.text import counted, listed

_CACHES = ("TMPDIR", "TEMP", "XDG_CACHE_HOME", "XDG_STATE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


@dataclass
class Comparison:
    identical: list[str] = field(default_factory=list)
    agreeing: list[str] = field(default_factory=list)
    differing: dict[str, str] = field(default_factory=dict)
    circumstances: list[str] = field(default_factory=list)
    """How the second run was not like the first."""


def rerun(staged: Staged, manifest: Manifest, folder: Path, cores: str) -> Path:
    """Run the staged study, and return the folder of its new results."""
    scratch, recorded = folder / PATIENT_LEVEL / "tmp", manifest.renderer or {}
    scratch.mkdir(parents=True)
    by_quarto = recorded.get("renderer") == "quarto" and shutil.which("quarto")
    formats = [Path(name).suffix[1:] for name in manifest.outputs if name.startswith("report.")]
    command = [sys.executable, "-P", "-c", "from sccs_core.cli import main; main()", "run"]
    command += [str(staged.study_file), f"--cores={cores}", "--reason=To reproduce a bundle."]
    command += [f"--renderer={'quarto' if by_quarto else 'pandoc'}"]
    command += [f"--format={suffix}" for suffix in formats]
    environment = os.environ | dict.fromkeys(_CACHES, str(scratch)) | staged.environment
    # An empty or relative entry would come to mean the folder with the archive's files.
    entries = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).absolute()) for path in entries)
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    try:
        with supervised(command, environment, cwd=folder, stdout=subprocess.DEVNULL) as process:
            code = process.wait()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if code:
        raise SccsError(f"The study did not run to its end. Its logs are in {folder / RESULTS}.")
    return folder / RESULTS / staged.study_file.stem


def compare(files: Files, original: Manifest, staged: Staged, results: Path) -> Comparison:
    rebuilt = Manifest.read(results / MANIFEST)
    comparison = Comparison(circumstances=list(_circumstances(original, rebuilt, staged)))
    if original.format < rebuilt.format:
        comparison.circumstances += _corrections(files, staged, results)
    for name in sorted(original.outputs.keys() | rebuilt.outputs.keys()):
        if name.startswith("audit/"):
            continue
        old, new = original.outputs.get(name), rebuilt.outputs.get(name)
        if not old or not new:
            comparison.differing[name] = (
                "it was not rebuilt" if old else "the bundle does not have it"
            )
        elif old.sha256 == new.sha256:
            comparison.identical.append(name)
        elif how := difference(
            name, files.read(RESULTS + name) or b"", (results / name).read_bytes()
        ):
            comparison.differing[name] = how
        else:
            comparison.agreeing.append(name)
    return comparison


def _corrections(files: Files, staged: Staged, results: Path) -> list[str]:
    """What was corrected between the first release, which made the bundle, and this one."""
    earlier = tables_from(lambda name: files.read(RESULTS + name))
    try:
        corrections = corrections_in(load_plan(staged.study_file), tables_in(results), earlier)
    except KeyError:
        # The bundle's tables can be anything, and the comparison says if a column is missing.
        return []
    lines = [
        f"Corrected since the bundle's release. {correction.why}" for correction in corrections
    ]
    return [*lines, "For the first release's results, use that release."] if lines else []


def _circumstances(original: Manifest, rebuilt: Manifest, staged: Staged) -> Iterator[str]:
    for name in staged.other_data:
        yield f"Your {name.removeprefix('data/')} is not the file that the study read."
    if original.extract_sha256 != rebuilt.extract_sha256:
        yield "The database gave other values than it gave the study."
    old, new = original.software, rebuilt.software
    if changed := {name for name, _ in old.code.items() ^ new.code.items()}:
        yield f"The code that ran differs from the bundle's in {counted(len(changed), 'file')}."
    then, now = old.packages | {"Python": old.python}, new.packages | {"Python": new.python}
    changed_versions = [name for name in then if now.get(name, then[name]) != then[name]]
    if others := [f"{name} {now[name]} for {then[name]}" for name in changed_versions]:
        yield f"Other versions ran: {listed(others)}."
    if original.renderer != rebuilt.renderer:
        yield "The renderer or its fonts are not the study's. See audit/renderer.json."
