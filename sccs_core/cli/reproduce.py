"""`sccs reproduce`."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from sccs_core.audit.bundles.agreement import TOLERANCE
from sccs_core.audit.bundles.archive import opened
from sccs_core.audit.bundles.private_files import PATIENT_LEVEL
from sccs_core.audit.bundles.reproduction import Comparison, compare, rerun
from sccs_core.audit.bundles.staging import bundled_code, stage
from sccs_core.audit.bundles.verification import verify
from sccs_core.cli.console import say
from sccs_core.cli.verify import say_each, say_problems
from sccs_core.errors import SccsError
from sccs_core.text import counted


def reproduce_bundle(
    bundle: Path,
    output: Path,
    data: Sequence[Path],
    variable: str | None,
    with_its_code: bool,
    cores: int | None,
) -> int:
    folder = output.resolve()
    if folder.exists() and any(folder.iterdir()):
        raise SccsError(f"{output} is not empty. Remove it, or choose another --output.")
    if folder.is_relative_to(bundle.resolve()):
        raise SccsError(f"{output} is within the bundle. Choose an --output outside it.")
    with opened(bundle) as files:
        findings = verify(files, bundle)
        if not findings.is_bundle:
            raise SccsError(f"{bundle} is not a bundle. `sccs bundle` writes one.")
        if findings.problems or not findings.manifest:
            say_problems(findings, bundle)
            say("Nothing was run.")
            return 1
        # The study is set up beside its data, which the bundle can hold.
        private = folder / PATIENT_LEVEL
        private.mkdir(parents=True)
        try:
            staged = stage(files, findings.manifest, private, data, variable)
        except (SccsError, OSError):
            # The same command, once it is put right, has to find the folder empty.
            shutil.rmtree(private)
            raise
        staged.environment |= bundled_code(files, folder) if with_its_code else {}
        results = rerun(staged, findings.manifest, folder, str(cores or "all"))
        comparison = compare(files, findings.manifest, staged, results)
    _show(comparison)
    say(f"The new results are in {results}.")
    return int(bool(comparison.differing))


def _show(comparison: Comparison) -> None:
    say("The study was not reproduced." if comparison.differing else "The study was reproduced.")
    groups = {
        "Identical": comparison.identical,
        "Within the tolerance": comparison.agreeing,
        "Different": [f"{name}: {how}" for name, how in comparison.differing.items()],
    }
    for heading, names in groups.items():
        say(f"\n{heading}: {counted(len(names), 'file')}")
        say_each("  ", names)
    say(f"\nThe tolerance: {TOLERANCE}\n" if comparison.agreeing or comparison.differing else "")
    say_each("", comparison.circumstances)
