"""The files that describe a bundle: a guide for its reviewer, and a Workflow Run RO-Crate."""

import json
import mimetypes
import re
import uuid
from collections.abc import Collection, Mapping, Sequence
from importlib.metadata import distribution
from posixpath import dirname
from typing import Any

from rocrate.model import ContextEntity, Person
from rocrate.rocrate import ROCrate

from sccs_core.audit.bundles.archive import (
    CODE,
    CONTENTS,
    EXTRACT,
    GUIDE,
    REQUIREMENTS,
    RESULTS,
    STUDY,
    TRANSPORT,
)
from sccs_core.audit.runs.ledger import LEDGER, Action, Entry, last_results, latest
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
within its tolerance, and what differs.{notebook}

## Inputs

| Input | In the bundle | SHA-256 |
|---|---|---|
{inputs}
"""
_OF_A_NOTEBOOK = """

The report comes from the author's notebook, in `study/report/notebook/`. That is code, so only the
tables are compared. If you have read it and trust this bundle, add `--bundled-code`."""
_WORKFLOW = f"{CODE}Snakefile"
_CONTEXT = "https://w3id.org/ro/terms/workflow-run/context"
_PROFILES = {
    "Process Run Crate": "https://w3id.org/ro/wfrun/process/0.5",
    "Workflow Run Crate": "https://w3id.org/ro/wfrun/workflow/0.5",
    "Workflow RO-Crate": "https://w3id.org/workflowhub/workflow-ro-crate/1.0",
}
_TYPES = {".md": "text/markdown", ".yaml": "application/yaml", ".jsonl": "application/jsonl"}
_TYPES |= {".xpt": "application/x-sas-xport", ".parquet": "application/vnd.apache.parquet"}
_TYPES |= {".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document"}
_RIGHTS = (
    "The code is under the MIT licence. The bundle grants no rights in the study, its data or its "
    "results."
)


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
        notebook=_OF_A_NOTEBOOK if f"{STUDY}report/notebook" in map(dirname, names) else "",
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


def crate_metadata(
    title: str, hashes: Mapping[str, str], manifest: Manifest, entries: Sequence[Entry]
) -> bytes:
    # The profiles' version 0.5 builds on this version of RO-Crate.
    crate = ROCrate(version="1.1")
    crate.metadata.extra_contexts.append(_CONTEXT)
    crate.name, crate.license = title, _RIGHTS
    crate.description = "A self-controlled case series study, with all that is needed to check it."
    versions = manifest.software.packages
    workflow = crate.add_workflow(
        dest_path=_WORKFLOW,
        main=True,
        lang="snakemake",
        lang_version=versions["snakemake"],
        properties={"name": PROJECT, "version": versions[PROJECT], "sha256": hashes[_WORKFLOW]},
    )
    files = {
        name: crate.add_file(dest_path=name, properties=_properties(name, hashes.get(name)))
        for name in (*hashes, RESULTS + LEDGER, CONTENTS)
        if name != _WORKFLOW
    }
    files[GUIDE]["about"] = crate.root_dataset
    crate.root_dataset["conformsTo"] = [
        _add_entity(crate, uri, "CreativeWork", name=name, version=uri.rpartition("/")[2])
        for name, uri in _PROFILES.items()
    ]
    withheld = [
        _add_entity(crate, f"#input-{number}", "CreativeWork", name=name, sha256=source.sha256)
        for number, (name, source) in enumerate(manifest.inputs.items(), start=1)
        if STUDY + name not in files
    ]
    read = [file for name, file in files.items() if name.startswith((STUDY, EXTRACT))]
    results = [files[RESULTS + name] for name in manifest.outputs]
    action = _action(crate, workflow, entries)
    action["object"], action["result"] = read + withheld, results
    crate.root_dataset["mentions"] = [action]
    return json.dumps(crate.metadata.generate(), indent=1).encode() + b"\n"


def _action(crate: ROCrate, workflow: Any, entries: Sequence[Entry]) -> Any:
    finish = last_results(entries)
    assert finish is not None
    start = latest(entries[: finish.number], Action.START) or finish
    properties = {
        "name": "The run that finished these results",
        "description": f"Ledger entries {start.number} to {finish.number}. {start.reason}",
        "startTime": f"{start.time[:19]}+00:00",
        "endTime": f"{finish.time[:19]}+00:00",
        "actionStatus": "http://schema.org/CompletedActionStatus",
    }
    # Every bundle of one run gives it the same identifier.
    identifier = f"#{uuid.UUID(finish.sha256[:32], version=4)}"
    action = crate.add_action(workflow, identifier, properties=properties)
    action["agent"] = crate.add(Person(crate, "#operator", {"name": finish.user}))
    return action


def _add_entity(crate: ROCrate, identifier: str, kind: str, **properties: str | None) -> Any:
    given = {key: value for key, value in properties.items() if value}
    return crate.add(ContextEntity(crate, identifier, {"@type": kind, **given}))


def _properties(name: str, sha256: str | None) -> dict[str, str]:
    kind = _TYPES.get(name[name.rfind(".") :]) or mimetypes.guess_type(name)[0]
    properties = {"name": name, "encodingFormat": kind or "application/octet-stream"}
    return properties | ({"sha256": sha256} if sha256 else {})
