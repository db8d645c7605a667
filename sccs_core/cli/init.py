"""`sccs init`."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from sccs_core.cli.console import say, working_on
from sccs_core.errors import SccsError
from sccs_core.resources import ROOT

_ALWAYS = (
    "Snakefile",
    "profiles/default/profile.yaml",
    "profiles/slurm/profile.yaml",
    "config/config.yaml",
    "config/study.schema.json",
)
# Each example's study file and data. `snakemake` in a checkout runs those under config/studies.
_EXAMPLES = {
    "vaccine": ("config/studies/vaccine.yaml", "data/simulated-vaccine.csv"),
    "drug": ("config/studies/drug.yaml", "data/simulated-drug/*.csv"),
    "monitoring": ("config/examples/monitoring.yaml", "data/simulated-monitoring.csv"),
}


def make_folder(folder: Path, extracts: Sequence[Path], example: str | None = None) -> None:
    if extracts and example:
        raise SccsError("--data drafts a study of your own, and --example copies ours. Give one.")
    files = {name: (ROOT / name).read_bytes() for name in _ALWAYS}
    decisions: list[str] = []
    if extracts:
        from sccs_core.cli.draft import draft_study

        study, advice = "config/studies/study.yaml", "Check each line that is marked as a guess"
        with working_on("Reading the data"):
            draft, decisions = draft_study(extracts, (folder / study).parent)
        files[study] = draft.encode()
    else:
        example = example or "vaccine"
        study, advice = f"config/studies/{example}.yaml", "It is an example on simulated data"
        study_file, data = _EXAMPLES[example]
        files[study] = (ROOT / study_file).read_bytes()
        for file in ROOT.glob(data):
            files[file.relative_to(ROOT).as_posix()] = file.read_bytes()
    changed = [
        name
        for name, text in files.items()
        if (folder / name).exists() and (folder / name).read_bytes() != text
    ]
    if changed:
        raise SccsError(
            f"{folder} has its own {', '.join(changed)}. Nothing was written. Choose a new folder."
        )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)

    if decisions:
        say("The draft leaves these for you to decide:\n")
        for decision in decisions:
            say(textwrap.fill(decision, 100, initial_indent="  - ", subsequent_indent="    "))
        say("")
    say(f"Wrote {folder / study}. {advice}. Then:\n")
    say(f"  cd {shlex.quote(str(folder))}\n  sccs check {study}")
    say(f"  sccs lock {study}   # once the plan is final")
    if example == "monitoring":
        say(f"  sccs look {study} --as-of 2025-01-31   # and so on, month by month")
    say("  snakemake --cores all")
