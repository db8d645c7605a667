"""A bundle's metadata, as a Workflow Run RO-Crate."""

import json
import mimetypes
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from rocrate.model import ContextEntity, Person
from rocrate.rocrate import ROCrate

from sccs_core.audit.bundles.archive import CODE, CONTENTS, EXTRACT, GUIDE, RESULTS, STUDY
from sccs_core.audit.runs.ledger import LEDGER, Action, Entry, last_results, latest
from sccs_core.audit.runs.manifest import Manifest
from sccs_core.audit.software import PROJECT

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
