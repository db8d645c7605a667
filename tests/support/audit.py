"""Real runs for the audit trail's tests. Each takes half a minute, so there are few."""

import hashlib
import json
import os
import re
import subprocess
import sys
import zipfile
from contextlib import suppress

import psutil

from support import cases, sccs, write_study
from support.steps import NO_DEFAULTS

SCCS = [sys.executable, "-P", "-c", "from sccs_core.cli import main; main()"]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
PRIVATE_MOUNT = ["unshare", "--map-root-user", "--mount"]
LEDGER = "audit/ledger.jsonl"


def small_study(folder, **settings):
    folder.mkdir(exist_ok=True)
    table = cases(60).assign(case=lambda rows: "Zq" + rows["case"].astype(str))
    return write_study(folder, table, **(NO_DEFAULTS | settings))


def command(folder, *arguments, **environment):
    return subprocess.run(
        [*SCCS, *map(str, arguments)],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def snakemake(folder, *arguments):
    return subprocess.run([*SNAKEMAKE, *arguments], cwd=folder, capture_output=True, text=True)


def problems(path, *options):
    checked = sccs("verify", path, *options)
    found = re.findall(r"^  - (.*)", checked.stdout, re.MULTILINE)
    assert checked.exit_code == bool(found), checked.output
    return found


def kill_family(process):
    """Stopped first, it starts no child that would be missed."""
    with suppress(psutil.NoSuchProcess):
        process.suspend()
        for child in process.children():
            kill_family(child)
        process.kill()


def released(folder):
    """The bytes of all but the audit trail."""
    files = {path.relative_to(folder): path for path in folder.rglob("[!.]*") if path.is_file()}
    return {
        str(name): path.read_bytes() for name, path in files.items() if name.parts[0] != "audit"
    }


def entries(folder):
    return [json.loads(line) for line in (folder / LEDGER).read_text().splitlines()]


def rewritten(bundle, target, change):
    """A copy of a bundle in which `change` has edited the members, by name."""
    with zipfile.ZipFile(bundle) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target


def forge(members):
    """Make every hash agree with the members again, as a forger could."""

    def digest(name):
        return hashlib.sha256(members[name]).hexdigest()

    members["results/audit/study.yaml"] = members["study/study.yaml"]
    manifest = json.loads(members["results/audit/manifest.json"])
    for name, output in manifest["outputs"].items():
        output["sha256"] = digest(f"results/{name}")
    code = manifest["software"]["code"]
    code |= {name: digest(f"code/{name}") for name in code}
    members["results/audit/manifest.json"] = json.dumps(manifest).encode()
    listed = set(members) - {"contents.json", f"results/{LEDGER}"}
    contents = {"format": 1, "files": {name: digest(name) for name in listed}}
    members["contents.json"] = json.dumps(contents).encode()
    hashes = {
        "manifest": digest("results/audit/manifest.json"),
        "contents": digest("contents.json"),
    }
    lines, previous = [], None
    for entry in map(json.loads, members[f"results/{LEDGER}"].splitlines()):
        entry["details"] |= {
            key: hashed for key, hashed in hashes.items() if key in entry["details"]
        }
        made = entry["details"].get("outputs", {})
        made |= {name: digest(f"results/{name}") for name in made}
        entry["previous"] = previous
        del entry["sha256"]
        text = json.dumps(entry, sort_keys=True, separators=(",", ":"))
        previous = entry["sha256"] = hashlib.sha256(text.encode()).hexdigest()
        lines.append(json.dumps(entry, separators=(",", ":")))
    members[f"results/{LEDGER}"] = "\n".join(lines).encode()
