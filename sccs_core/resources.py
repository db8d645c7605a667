"""The files that ship beside the library: the workflow, the notebooks and the examples."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent

# A wheel carries them inside the package, and a checkout keeps them at its top.
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
NOTEBOOKS = ROOT / "notebooks"
WORKFLOW = ROOT / "workflow" / "main.smk"
