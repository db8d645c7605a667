"""Copies of the inputs in `faults`, with some of their settings changed."""

import shutil

import yaml

from sccs_core.study.base import merged
from support import ROOT


def copy_of(name, folder, **settings):
    """The path of the copy's study file."""
    shutil.copytree(ROOT / "tests" / "faults" / name, folder, dirs_exist_ok=True)
    path = folder / "study.yaml"
    path.write_text(
        yaml.safe_dump(merged(yaml.safe_load(path.read_text()), settings), sort_keys=False)
    )
    return path


def without_defaults(name, folder):
    return copy_of(name, folder, sensitivity={"defaults": False})
