"""What many tests share."""

import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from scipy import stats

from sccs_core.cli import main

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("SCCS_SHARED", ROOT.parent / "shared")).resolve()
COLUMNS = {name: name for name in ("case", "start", "end", "event")}
RISK = {"vax": {"start": "vax", "windows": {"risk": [0, 27]}}}

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="The folder of reference cases, SCCS_SHARED, is absent"
)


def cases(count=120, seed=0, types=1):
    """One event a case in days 1 to 500, with a raised rate for 28 days after `vax`."""
    rng = np.random.default_rng(seed)
    vax = rng.integers(60, 400, count)
    after = vax + rng.integers(0, 28, count)
    table = pd.DataFrame(
        {
            "case": np.arange(1, count + 1),
            "start": rng.integers(1, 30, count),
            "end": rng.integers(450, 501, count),
            "event": np.where(rng.random(count) < 0.2, after, rng.integers(30, 450, count)),
            "vax": vax,
            "sex": rng.choice(["F", "M"], count),
        }
    )
    return table.assign(type=rng.integers(1, types + 1, count)) if types > 1 else table


def write_study(folder, table=None, name="study", data=None, **settings):
    """A study file on `table`, with usual columns and one risk window unless others are given."""
    section = {"file": f"{name}.csv", "columns": COLUMNS} | (data or {})
    if table is not None:
        table.to_csv(folder / section["file"], index=False)
    study = {"data": section, "exposures": RISK} | settings
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def sccs(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def fitted(study):
    run = sccs("fit", study, "--csv")
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


def refusal(study):
    run = sccs("check", study)
    assert run.exit_code == 2, run.output
    return run.stderr


def assert_same_estimates(expected, actual):
    assert (expected["status"] == "ok").mean() > 0.5
    assert list(expected["status"]) == list(actual["status"])
    columns = ["events", "person_days", "log_ri", "se"]
    np.testing.assert_allclose(
        actual[columns].to_numpy(float), expected[columns], rtol=0, atol=1e-9
    )


def assert_distributed(days, first, weights):
    observed = np.bincount(days - first, minlength=len(weights))
    assert stats.chisquare(observed, len(days) * weights / weights.sum()).pvalue > 0.001


def code_blocks(page, language):
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    return [text for kind, text in blocks if kind == language]
