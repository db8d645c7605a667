import os
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, code_blocks

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def by_name(lines):
    return {
        canonicalize_name(requirement.name): requirement.specifier
        for requirement in map(Requirement, lines)
    }


def test_the_pins_satisfy_the_project_and_name_no_index():
    files = ("requirements.txt", "requirements-spark.txt")
    lines = [line for file in files for line in (ROOT / file).read_text().splitlines()]
    assert not [line for line in lines if "/" in line or "==" not in line or "--" in line]
    pins = by_name(lines)
    extras = PROJECT["optional-dependencies"]
    assert len(pins) == len(lines)
    pinned = [line for extra in ("docs", "test", "dev", "spark") for line in extras[extra]]
    wanted = by_name(PROJECT["dependencies"] + pinned)
    del wanted[PROJECT["name"]]
    for name, allowed in wanted.items():
        assert allowed.contains(next(iter(pins[name])).version), name


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    # The pins are made under the oldest Python that the project allows.
    python = "python=" + PROJECT["requires-python"].removeprefix(">=")
    assert {python, "pip"} < set(conda)
    assert (
        by_name(set(conda) - {python})["quarto"]
        == by_name(PROJECT["optional-dependencies"]["quarto"])["quarto-cli"]
    )
    assert pip["pip"] == ["--requirement requirements.txt", "--editable ."]


@pytest.mark.slow
def test_the_wheel_alone_follows_the_tutorial_to_a_bundle_that_reproduces(tmp_path):
    def run(*arguments, **options):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    site, folder = tmp_path / "site", tmp_path / "falls"
    run(
        "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl")
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    where = run(
        "-c", "import sccs_core.resources as r; print(r.ROOT)", env=environment, cwd=tmp_path
    )
    assert where.startswith(str(site))
    environment["PATH"] = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-ec", "".join(code_blocks("docs/tutorial.md", "sh"))]
    done = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for shown in code_blocks("docs/tutorial.md", ""):
        assert shown in done.stdout
    made, again = (next(folder.glob(f"{name}/**/report.pdf")) for name in ("results", "reproduced"))
    assert made.read_bytes() == again.read_bytes()
    assert "drug: rendering" in run("-m", "snakemake", "--dry-run", env=environment, cwd=folder)
