"""Runs a report's notebook through papermill."""

import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError

from sccs_core.errors import SccsError, full_disk, log, unwritable
from sccs_core.report.layouts import omitted_parts, parts_of
from sccs_core.report.markdown import blocks
from sccs_core.report.notebook import METADATA, PLAN_VARIABLE, RESULTS_VARIABLE, VALUES_TYPE
from sccs_core.report.notebook.source import INLINE_CODE, Cell, Notebook, shows_output
from sccs_core.report.notebook.template import template
from sccs_core.report.parts import OUTPUT_KEY, TITLE, write
from sccs_core.resources import NOTEBOOKS
from sccs_core.study.plan import PRIMARY, plan_from_json
from sccs_core.study.schema import Study
from sccs_core.warm_start import warm_command

_KERNEL = "python3"
_SETUP = "import sccs_core.report.kernel as _sccs\nreport = _sccs.prepare()"
_FILES_HINT = (
    " A notebook runs in an empty folder, since a file that it read would be in neither the "
    "manifest nor the bundle. Take numbers from report.table, or write them in the notebook."
)
_MEND = "\nNo report was written. The fits are kept, so mend the notebook and run the study again."
_nodes: Any = nbformat.v4


def run_notebook(plan_file: Path, folder: Path, output: Path) -> None:
    """Run the author's notebook, or else the template, on the results in this folder."""
    plan_file, folder = plan_file.absolute(), folder.absolute()
    study = plan_from_json(plan_file.read_text("utf-8"))[PRIMARY]
    if study.report.notebook:
        notebook = Notebook.read(study.report.notebook)
        notebook.cells.insert(0, Cell(True, _SETUP, "The start of the notebook"))
    else:
        notebook = Notebook.of(template(parts_of(study)), "report.qmd")
    # Even a report without figures has their folder.
    (folder / "figures").mkdir(exist_ok=True)
    environment = {PLAN_VARIABLE: str(plan_file), RESULTS_VARIABLE: str(folder)}
    is_packaged = not study.report.notebook
    with _as_packaged() if is_packaged else nullcontext():
        executed = _executed(notebook, {"results": str(folder)}, environment, is_packaged)
    _add_what_is_required(executed, study, plan_file, folder)
    _save(executed, output)


def run_validation_notebook(plan_file: Path, folder: Path, output: Path) -> None:
    parameters = {"plan_file": str(plan_file.absolute()), "folder": str(folder.absolute())}
    with _as_packaged():
        notebook = Notebook.read(NOTEBOOKS / "validation.py")
        _save(_executed(notebook, parameters, {}, is_packaged=True), output)


@contextmanager
def _as_packaged() -> Iterator[None]:
    """A fault in a packaged notebook is the software's, and not one that its user can mend."""
    try:
        yield
    except SccsError as error:
        if message := full_disk(str(error)) or unwritable(str(error)):
            raise SccsError(message) from None
        raise RuntimeError(str(error).removesuffix(_MEND)) from None


def _executed(
    notebook: Notebook, parameters: dict[str, str], environment: dict[str, str], is_packaged: bool
) -> Any:
    cells = [node for cell in notebook.cells for node in _nodes_of(cell)]
    if not any("parameters" in cell.metadata.tags for cell in cells):
        cells[0].metadata.tags.append("parameters")
    kernel_spec = {"name": _KERNEL, "display_name": "Python 3", "language": "python"}
    front_matter = json.loads(json.dumps(notebook.front_matter, default=str, skipkeys=True))
    metadata = {"kernelspec": kernel_spec, METADATA: front_matter}
    started: list[Any] = []
    # The order of a set must not differ between runs.
    environment = environment | {"PYTHONHASHSEED": "0"}
    if paths := os.environ.get("PYTHONPATH"):
        absolute = (str(Path(path).absolute()) for path in paths.split(os.pathsep))
        environment["PYTHONPATH"] = os.pathsep.join(absolute)
    with (
        tempfile.TemporaryDirectory() as scratch,
        tempfile.TemporaryDirectory() as empty,
        _kernel_of_this_python(Path(scratch), environment, is_packaged) as kernel,
    ):
        try:
            executed = papermill.execute_notebook(
                _nodes.new_notebook(cells=cells, metadata=metadata),
                None,
                parameters=parameters,
                kernel_name=_KERNEL,
                progress_bar=False,
                km=kernel,
                resources={"metadata": {"path": empty}},
                on_cell_execute=lambda cell, **_: started.append(cell),
            )
        except DeadKernelError:
            raise _fault(started[-1], "Python ended, as it does when memory runs out.") from None
        except papermill.PapermillExecutionError as error:
            _require_no_error(started)
            raise _fault(started[-1], f"{error.ename}: {error.evalue}") from None
    # Papermill takes sys.exit() for a success, and skips the other cells.
    _require_no_error(executed.cells)
    _fill_in_values(executed)
    return executed


def _nodes_of(cell: Cell) -> Iterator[Any]:
    """Prose that holds code follows a cell that works out its values."""
    options = json.loads(json.dumps(cell.options, default=str, skipkeys=True))
    tags = options.pop("tags", [])
    metadata = {
        "tags": ["parameters"] if "parameters" in str(tags) else [],
        METADATA: {"origin": cell.origin, "options": options, "source": cell.source},
    }
    if cell.is_code:
        source = cell.source if options.get("eval", True) else ""
        yield _nodes.new_code_cell(source, metadata=metadata)
        return
    if expressions := INLINE_CODE.findall(cell.source):
        values = ", ".join(f"({expression})" for expression in expressions)
        place = {"tags": [], METADATA: {"origin": cell.origin}}
        yield _nodes.new_code_cell(f"_sccs.inline({values})", metadata=place)
    yield _nodes.new_markdown_cell(cell.source, metadata=metadata, attachments=cell.attachments)


def _fill_in_values(executed: Any) -> None:
    values = (
        value
        for cell in executed.cells
        for output in cell.get("outputs", [])
        for value in output.get("data", {}).get(VALUES_TYPE, [])
    )
    for cell in executed.cells:
        if cell.cell_type == "markdown":
            cell.source = INLINE_CODE.sub(lambda _: next(values), cell.source)


def _require_no_error(cells: list[Any]) -> None:
    for cell in cells:
        for output in cell.get("outputs", []):
            if output.output_type == "error":
                trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(output.traceback))
                log.error("%s", trace)
                place = re.search(r"Cell In\[\d+\], line (\d+)", trace)
                lines = cell.source.split("\n")[int(place[1]) - 1 :] if place else []
                is_of_files = output.ename == "FileNotFoundError"
                words = f"{output.ename}: {output.evalue}".removeprefix("SccsError: ")
                words = words.rstrip(".: ") + "." + (_FILES_HINT if is_of_files else "")
                raise _fault(cell, words, *lines[:1])


def _fault(cell: Any, error: str, line: str = "") -> SccsError:
    origin = cell.metadata.get(METADATA, {}).get("origin", "The notebook's parameters")
    quoted = f"\n    {line.strip()}" if line.strip() else ""
    return SccsError(f"{origin}: {error}{quoted}{_MEND}")


def _add_what_is_required(executed: Any, study: Study, plan_file: Path, folder: Path) -> None:
    """Every report has its title, and the notices of the parts that it lacks."""
    outputs = {
        output.metadata[OUTPUT_KEY]: output
        for cell in executed.cells
        if shows_output(cell.metadata.get(METADATA, {}).get("options", {}))
        for output in cell.get("outputs", [])
        if OUTPUT_KEY in output.get("metadata", {})
    }
    shown, parts = outputs.keys() - omitted_parts(study), parts_of(study)
    writers = [part.writer for part in parts if part.name == TITLE and TITLE not in shown]
    writers += [part.if_left_out for part in parts if part.if_left_out and part.name not in shown]
    if not writers:
        return
    from sccs_core.report.stored import StoredStudy

    if TITLE not in outputs:
        metadata = {OUTPUT_KEY: TITLE}
        outputs[TITLE] = _nodes.new_output("display_data", {"text/markdown": ""}, metadata=metadata)
        executed.cells.insert(0, _nodes.new_code_cell(outputs=[outputs[TITLE]]))
    stored, title = StoredStudy.load(str(plan_file), str(folder)), outputs[TITLE].data
    notices = (write(writer, stored) for writer in writers)
    title["text/markdown"] = blocks(title["text/markdown"], *notices)


def _save(executed: Any, output: Path) -> None:
    """Timings and random cell names would make every run's notebook differ."""
    executed.metadata.pop("papermill", None)
    for number, cell in enumerate(executed.cells):
        kept = {key: cell.metadata[key] for key in ("tags", METADATA) if key in cell.metadata}
        cell.id, cell.metadata = f"cell-{number}", kept
    nbformat.write(executed, output)  # type: ignore[no-untyped-call]


@contextmanager
def _kernel_of_this_python(
    scratch: Path, environment: dict[str, str], is_packaged: bool
) -> Iterator[AsyncKernelManager]:
    """The user's own `python3` kernel may belong to another environment."""
    # ipykernel_launcher would drop the working folder even where PYTHONPATH names it.
    fresh = [sys.executable, "-P", "-m", "ipykernel"]
    # An author's code must find the same modules loaded on every machine.
    command = warm_command("ipykernel") if is_packaged else fresh
    specification = {
        "argv": [*command, "-f", "{connection_file}"],
        "display_name": "Python 3",
        "language": "python",
        # Jupyter would take a dollar sign in a value for the start of a variable.
        "env": {
            name: value.replace("$", "$$")
            for name, value in (environment | {"IPYTHONDIR": str(scratch / "ipython")}).items()
        },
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
