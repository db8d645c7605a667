"""What Workflow Run Crate 0.5 and the profiles beneath it require, read from the plain JSON."""

import json
from datetime import datetime
from urllib.parse import unquote


def unmet_requirements(folder):
    metadata = json.loads((folder / "ro-crate-metadata.json").read_text())
    graph = {entity["@id"]: entity for entity in metadata["@graph"]}

    def values(entity, key):
        value = entity.get(key, [])
        return value if isinstance(value, list) else [value]

    def linked(entity, key):
        return [graph[link["@id"]] for link in values(entity, key)]

    def has_types(entity, *types):
        return set(types) <= set(values(entity, "@type"))

    descriptor = graph["ro-crate-metadata.json"]
    (root,) = linked(descriptor, "about")
    (workflow,), (action,) = linked(root, "mainEntity"), linked(root, "mentions")
    profiles = {
        link["@id"] for link in linked(root, "conformsTo") if has_types(link, "CreativeWork")
    }
    parts = {unquote(link["@id"]) for link in linked(root, "hasPart") if has_types(link, "File")}
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    requirements = {
        "context": "https://w3id.org/ro/crate/1.1/context" in values(metadata, "@context"),
        "distinct identifiers": len(graph) == len(metadata["@graph"]),
        "descriptor": has_types(descriptor, "CreativeWork")
        and {"@id": "https://w3id.org/ro/crate/1.1"} in values(descriptor, "conformsTo"),
        "root": root["@id"] == "./" and has_types(root, "Dataset"),
        "root's properties": all(root.get(key) for key in ("name", "description", "license")),
        "date": datetime.fromisoformat(root["datePublished"]),
        "profiles": profiles
        == {
            "https://w3id.org/ro/wfrun/process/0.5",
            "https://w3id.org/ro/wfrun/workflow/0.5",
            "https://w3id.org/workflowhub/workflow-ro-crate/1.0",
        },
        "files": parts == files - {descriptor["@id"]},
        "workflow": has_types(workflow, "File", "SoftwareSourceCode", "ComputationalWorkflow")
        and workflow["name"],
        "language": has_types(*linked(workflow, "programmingLanguage"), "ComputerLanguage"),
        "action": has_types(action, "CreateAction") and linked(action, "instrument") == [workflow],
        "agent": has_types(*linked(action, "agent"), "Person"),
        "end": datetime.fromisoformat(action["endTime"]),
        "object": graph["study/study.yaml"] in linked(action, "object"),
        "result": graph["results/report.html"] in linked(action, "result"),
    }
    return [name for name, is_met in requirements.items() if not is_met]
