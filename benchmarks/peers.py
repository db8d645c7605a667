"""What the benchmarks compare with: R's packages, and the reference cases."""

import json
import math
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

SHARED = Path(os.environ.get("SCCS_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def rscript(package: str) -> str:
    """A peer can live in an R of its own, which a variable such as SCCS_RSCRIPT_FIXEST names."""
    return os.environ.get(f"SCCS_RSCRIPT_{package.upper()}", "Rscript")


def r_has(package: str) -> bool:
    probe = [rscript(package), "-e", f"library({package})"]
    return (
        bool(shutil.which(probe[0])) and not subprocess.run(probe, capture_output=True).returncode
    )


def skipped(peer: str) -> str:
    """A time from another run makes no ratio, so an absent peer has no stand-in."""
    return f"{peer} is not installed, so the comparison with it was skipped."


def reference_cases(pattern: str) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    """Each case whose name matches, with its data."""
    for path in sorted(SHARED.glob(f"reference/{pattern}.json")):
        case = json.loads(path.read_text())
        data = pd.read_csv(SHARED / f"data/{case['data']}.txt.gz", sep="\t")
        yield path.stem, case, data[data["case"] <= case.get("cases_up_to", math.inf)]
