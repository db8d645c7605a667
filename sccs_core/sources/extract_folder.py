"""The folder in which an extract is kept."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sccs_core.errors import SccsError

_CONTENTS = "contents.json"


@contextmanager
def writing(folder: Path, contents: Mapping[str, Any]) -> Iterator[Path]:
    """Yields a draft to fill. The folder appears only when it is whole."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
        draft = Path(scratch) / "extract"
        draft.mkdir()
        yield draft
        (draft / _CONTENTS).write_text(json.dumps(contents), "utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)


@contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any]]:
    """Yields the contents. A `ValueError` within says that the extract is not sound."""
    try:
        yield json.loads((folder / _CONTENTS).read_text("utf-8"))
    except (OSError, ValueError, LookupError, TypeError):
        raise SccsError(
            "The extract under _patient-level is incomplete or was changed. Make it again, by "
            "running with --forcerun extract."
        ) from None
