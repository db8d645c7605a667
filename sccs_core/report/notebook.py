"""The report's notebook, run by papermill."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jupytext
import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from sccs_core.resources import NOTEBOOKS

_KERNEL = "python3"


def run_notebook(plan_file: Path, folder: Path, output: Path, name: str = "report.py") -> None:
    with tempfile.TemporaryDirectory() as scratch, _kernel_of_this_python(Path(scratch)) as kernel:
        executed = papermill.execute_notebook(
            jupytext.read(NOTEBOOKS / name),
            None,
            parameters={"plan_file": str(plan_file), "folder": str(folder)},
            kernel_name=_KERNEL,
            progress_bar=False,
            km=kernel,
        )
    # Timings and random cell names would make every run's notebook differ.
    executed.metadata.pop("papermill", None)
    for number, cell in enumerate(executed.cells):
        cell.id, cell.metadata = f"cell-{number}", {"tags": cell.metadata.get("tags", [])}
    nbformat.write(executed, output)  # type: ignore[no-untyped-call]


@contextmanager
def _kernel_of_this_python(scratch: Path) -> Iterator[AsyncKernelManager]:
    """The user's own `python3` kernel may belong to another environment."""
    # ipykernel_launcher would drop the working folder even where PYTHONPATH names it.
    command = [sys.executable, "-P", "-m", "ipykernel", "-f", "{connection_file}"]
    specification = {
        "argv": command,
        "display_name": "Python 3",
        "language": "python",
        "env": {"IPYTHONDIR": str(scratch / "ipython")},
    }
    (scratch / _KERNEL).mkdir()
    (scratch / _KERNEL / "kernel.json").write_text(json.dumps(specification))
    specifications = KernelSpecManager(kernel_dirs=[str(scratch)])
    manager = AsyncKernelManager(kernel_name=_KERNEL, kernel_spec_manager=specifications)
    # Socket files open no port, so parallel kernels cannot race for one. Their path must be short.
    if os.name == "posix" and len(str(scratch)) < 80:
        manager.transport, manager.ip = "ipc", str(scratch / "socket")
    try:
        yield manager
    finally:
        # Papermill stops only a kernel whose manager it made itself.
        if manager.has_kernel:
            run_sync(manager.shutdown_kernel)(now=True)
