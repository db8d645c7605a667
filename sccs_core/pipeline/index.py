"""When the workflow makes the page that lists a run's studies."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from sccs_core.pipeline.layout import INDEX


class Index:
    def __init__(self, results: Path, reports: Iterable[str] = ()) -> None:
        self.page, self._stamps = results / INDEX, results / "_work" / INDEX
        listed = sorted(Path(report).relative_to(results) for report in reports)
        self._studies = {report.parent for report in listed}
        # Named after what the page links to, so that other studies or formats call for a new page.
        digest = hashlib.sha256("\0".join(path.as_posix() for path in listed).encode()).hexdigest()
        self.stamp = self._stamps / digest[:16]

    def targets(self) -> list[str]:
        """One study needs no index, but one that an earlier run made has to stay true."""
        is_due = len(self._studies) > 1 or self._stamps.is_dir()
        return [self.page.as_posix(), self.stamp.as_posix()] if is_due else []

    def withdraw(self) -> None:
        """Remove a page that the workflow made. A failed run must not leave it out of date."""
        if self._stamps.is_dir():
            self.page.unlink(missing_ok=True)
