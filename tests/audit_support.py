"""Real runs for the audit trail's tests. Each takes half a minute, so there are few."""

import json
import os
import subprocess
import sys

from steps_support import NO_DEFAULTS
from support import cases, write_study

SCCS = [sys.executable, "-P", "-c", "from sccs_core.cli import main; main()"]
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


def released(folder):
    """The bytes of all but the audit trail."""
    files = {path.relative_to(folder): path for path in folder.rglob("*") if path.is_file()}
    return {
        str(name): path.read_bytes() for name, path in files.items() if name.parts[0] != "audit"
    }


def entries(folder):
    return [json.loads(line) for line in (folder / LEDGER).read_text().splitlines()]
