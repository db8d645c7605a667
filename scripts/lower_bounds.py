"""Print each lower bound of pyproject.toml as an exact pin, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path

PROJECT_FILE = Path(__file__).resolve().parents[1] / "pyproject.toml"
LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)(?:\[.*\])?>=(?P<version>[\w.]+)")


def lowest_versions() -> dict[str, str]:
    """The oldest version that the project allows of each package that has a bound."""
    declared = tomllib.loads(PROJECT_FILE.read_text())
    project = declared["project"]
    requirements = [*declared["build-system"]["requires"], *project["dependencies"]]
    for extra in project["optional-dependencies"].values():
        requirements += extra
    bounds = (LOWER_BOUND.match(requirement) for requirement in requirements)
    return {bound["name"]: bound["version"] for bound in bounds if bound}


if __name__ == "__main__":
    for name, version in lowest_versions().items():
        print(f"{name}=={version}")
