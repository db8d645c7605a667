"""The files that a bundle has for its reviewer: the guide, and what installs the software."""

import json
import re
from collections.abc import Collection
from importlib.metadata import distribution

from sccs_core.audit.bundles.archive import CODE, EXTRACT, GUIDE, REQUIREMENTS, STUDY, TRANSPORT
from sccs_core.audit.runs.manifest import Manifest
from sccs_core.audit.software import BESIDE_THE_LIBRARY, PROJECT

_GUIDE = """\
# Reviewer's guide

The study: {title}

{patients}

| Path | Content |
|---|---|
| {reports} | The report. Start here |
| `results/tables/` | Its numbers, at full precision |
| `results/audit/ledger.jsonl` | Who did what, when and why, as a chain of hashes |
| `results/audit/manifest.json` | The hashes of inputs, code and outputs, with each one's step |
| `results/audit/plan.json` | Every setting of every analysis |
| `study/` | The study file without its comments, and {lock} |
| `code/`, `requirements.txt` | The code that ran, and the versions of its packages |
{data_rows}| `contents.json` | Each file's hash |
| `ro-crate-metadata.json` | The run, as a Workflow Run RO-Crate |

## Install

The study ran in sccs-core {version} on Python {python}, and {renderer} made the report. Install
that version from a source that you trust, with `pip install --requirement requirements.txt` for
its packages. If you trust this bundle, `pip install ./code` installs its own copy.

## Check that nothing was changed

    sccs verify BUNDLE.zip --head HEAD

HEAD is the ledger's head, which `sccs bundle` printed. Get it from the author by another route:
without it, or a signature that you check with `--signers`, a bundle that was rewritten as a whole
would pass.

## Rebuild every number

    sccs reproduce BUNDLE.zip{option}

It runs the software that you installed, in a new folder, and lists what is identical, what agrees
within its tolerance, and what differs.

## Inputs

| Input | In the bundle | SHA-256 |
|---|---|---|
{inputs}
"""


def reviewers_files(title: str, manifest: Manifest, names: Collection[str]) -> dict[str, bytes]:
    versions = manifest.software.packages
    pins = (f"{name}=={versions[name]}\n" for name in versions if name != PROJECT)
    texts = {
        GUIDE: _guide(title, manifest, names),
        REQUIREMENTS: "".join(pins),
        f"{CODE}pyproject.toml": _project_file(),
    }
    if licence := distribution(PROJECT).read_text("licenses/LICENSE"):
        texts[f"{CODE}LICENSE"] = licence
    return {name: text.encode() for name, text in texts.items()}


def _guide(title: str, manifest: Manifest, names: Collection[str]) -> str:
    has_data = any(name.startswith(TRANSPORT) for name in names)
    on_server = manifest.extract_sha256 and not manifest.named("database")
    option = " --connection-variable NAME" if on_server else " --data FOLDER"
    place = f"`{EXTRACT}`" if manifest.extract_sha256 else f"`{STUDY}data/`"
    data_rows = (
        f"| {place} | The patient-level data that the analyses read |\n"
        f"| `{TRANSPORT}` | The analysis data, as SAS transport files. "
        "`dictionary.csv` describes each variable |\n"
    )
    renderer = manifest.renderer or {}
    inputs = [
        (_escaped(name), STUDY + name in names, source.sha256)
        for name, source in manifest.inputs.items()
        if source.role != "study"
    ]
    if manifest.extract_sha256:
        inputs.append(("The values of the database's extract", has_data, manifest.extract_sha256))
    rows = (
        f"| {name} | {'yes' if held else 'no'} | {hashed or 'none'} |"
        for name, held, hashed in inputs
    )
    return _GUIDE.format(
        title=_escaped(title),
        patients=f"It holds {'**patient-level data**' if has_data else 'no patient-level data'}.",
        reports=", ".join(f"`results/{name}`" for name in renderer["reports"]),
        lock="its lock" if manifest.named("lock") else "no lock, since it has none",
        data_rows=data_rows if has_data else "",
        version=manifest.software.packages[PROJECT],
        python=manifest.software.python,
        renderer=f"{renderer['renderer'].title()} {renderer['version']}",
        option="" if has_data else option,
        inputs="\n".join(rows),
    )


def _escaped(words: str) -> str:
    """Text that any reader of Markdown shows as typed, and that is still legible without one."""
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(words.split()))


def _project_file() -> str:
    """A pyproject.toml for the bundle's code, since an installed wheel has none to copy."""
    installed = distribution(PROJECT)
    needs = [line for line in installed.requires or () if "extra ==" not in line]
    lines = [
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n',
        f'[project]\nname = "{PROJECT}"\nversion = "{installed.version}"',
        f"dependencies = {json.dumps(needs)}",
        'scripts = { sccs = "sccs_core.cli:main" }\n',
        '[tool.hatch.build.targets.wheel]\npackages = ["sccs_core"]\n',
        "[tool.hatch.build.targets.wheel.force-include]",
        *(f'"{name}" = "sccs_core/bundled/{name}"' for name in BESIDE_THE_LIBRARY),
    ]
    return "\n".join(lines) + "\n"
