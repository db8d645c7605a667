"""A bundle's study run again, and each of its outputs compared with the original.

The study is set up in a clean folder, so that it can read nothing but what it is given.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import yaml

from sccs_core.audit.bundles.agreement import difference
from sccs_core.audit.bundles.archive import EXTRACT, PATIENT_LEVEL, RESULTS, STUDY, Files
from sccs_core.audit.plan.corrections import corrections_in
from sccs_core.audit.released_tables import tables_from, tables_in
from sccs_core.audit.runs.ledger import Action, Entry, Ledger
from sccs_core.audit.runs.looks import LOOK, looks_in
from sccs_core.audit.runs.manifest import (
    GIVEN_EXTRACT,
    LOOKS_COPY,
    MANIFEST,
    Manifest,
    rewritten_study,
)
from sccs_core.audit.runs.processes import supervised
from sccs_core.audit.storage import differing_names, file_sha256
from sccs_core.errors import SccsError
from sccs_core.study import report_files
from sccs_core.study.plan import PRIMARY, Plan, load_plan
from sccs_core.study.sections.report import Report
from sccs_core.study.sources import Source
from sccs_core.study.yaml_file import read_settings
from sccs_core.text import counted, listed

IDENTICAL, AGREEING, DIFFERING = "Identical", "Within the tolerance", "Different"
_CACHES = ("TMPDIR", "TEMP", "XDG_CACHE_HOME", "XDG_STATE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")


@dataclass
class Staged:
    study_file: Path
    environment: dict[str, str] = field(default_factory=dict)
    other_data: list[str] = field(default_factory=list)
    """The inputs that the reviewer gave, whose hashes are not the original's."""
    unrun_notebook: str = ""
    """The name of the author's notebook, if the report is made without it."""


def stage(
    files: Files,
    manifest: Manifest,
    folder: Path,
    data: Sequence[Path],
    variable: str | None,
    is_trusted: bool = False,
) -> Staged:
    """`folder` is absolute and without links. `variable` holds the reviewer's connection string."""
    if files.size > shutil.disk_usage(folder).free:
        raise SccsError(f"The bundle does not fit on the disk of {folder}. Choose another folder.")
    studies = manifest.named("study")
    if len(studies) != 1 or "/" in studies[0] or not studies[0].endswith(".yaml"):
        raise SccsError("The bundle does not name one study file. Ask its author for a new one.")
    home = folder / STUDY
    files.unpack(folder, *(STUDY + name for name in manifest.named("study", "lock")))
    staged = Staged(home / studies[0])
    plan = load_plan(staged.study_file)
    _require_contained(plan, home)
    _place_report_files(staged, files, manifest, plan[PRIMARY].report, is_trusted)
    settings = plan[PRIMARY].data
    database = settings.database
    if variable and not (database or settings).connection_variable:
        raise SccsError("The study reads no server. Leave out --connection-variable.")
    if not settings.is_extracted:
        _place_inputs(staged, files, manifest, manifest.named("codes", "data"), data)
        return staged
    # A table of doses lies beside the database, and --data need not hold it if the bundle does.
    beside = manifest.named("codes", "data")
    is_held = all(STUDY + name in files for name in beside)
    _place_inputs(staged, files, manifest, beside, () if is_held else data)
    if not (data or variable) and files.under(EXTRACT):
        files.unpack(folder, *files.under(EXTRACT))
        staged.environment[GIVEN_EXTRACT] = str(folder / EXTRACT)
        return staged
    if not database or database.path:
        # A DuckDB file can hold views that read any file, so none is taken from an archive.
        _place_inputs(staged, Files(), manifest, manifest.named("database"), data)
    elif not variable:
        raise SccsError(
            "The study reads a database server, and its extract is not at hand. Put your own "
            "connection string in an environment variable, and name it with --connection-variable."
        )
    if (database or settings).connection_variable:
        # The archive does not choose which of the reviewer's secrets is read. Without a variable,
        # tables that a Spark server read are read by local Spark.
        def renamed(key: object, value: object) -> object:
            return variable if key == "connection_variable" else value

        staged.study_file.write_bytes(rewritten_study(staged.study_file, renamed))
    return staged


def _require_contained(plan: Plan, home: Path) -> None:
    for study in plan.values():
        database = study.data.database
        sources = study.sources_beside_database if database else Source.within(study)
        paths = [source.file for source in sources]
        for path in [*paths, database and database.path]:
            if path and not path.resolve().is_relative_to(home / "data"):
                raise SccsError(
                    f"The bundle's plan reads {path}, which is outside the bundle. It was not run. "
                    "Ask its author for one that `sccs bundle` wrote."
                )


def _place_report_files(
    staged: Staged, files: Files, manifest: Manifest, report: Report, is_trusted: bool
) -> None:
    """A notebook is code. Unless the bundle is trusted, the default report takes its place."""
    home, names = staged.study_file.parent, manifest.named("report")
    for path in (*report_files.named_files(report).values(), *(home / name for name in names)):
        if not path.resolve().is_relative_to(home / report_files.FOLDER):
            raise SccsError(
                f"The bundle's report reads {path}, which is outside the bundle. It was not run. "
                "Ask its author for one that `sccs bundle` wrote."
            )
    if report.notebook and not is_trusted:
        settings = dict(read_settings(staged.study_file))
        # The author's sections can refer to what the notebook shows.
        left_out = (*report_files.KEYS, "sections")
        kept = {key: value for key, value in settings["report"].items() if key not in left_out}
        staged.study_file.write_text(yaml.safe_dump(settings | {"report": kept}, sort_keys=False))
        staged.unrun_notebook = report.notebook.name
    else:
        files.unpack(home.parent, *(STUDY + name for name in names if STUDY + name in files))


def _place_inputs(
    staged: Staged, files: Files, manifest: Manifest, names: list[str], data: Sequence[Path]
) -> None:
    missing, used, home = [], False, staged.study_file.parent
    for name in names:
        target, expected = home / name, manifest.inputs[name].sha256
        # Through an earlier link, a name from the archive could lead out of the folder.
        if not name.startswith("data/") or target.resolve() != target or target.exists():
            raise SccsError(f"The bundle puts {name} outside its data. It was not run.")
        if given := _given_file(name, expected, data, manifest.named("data", "database") == [name]):
            _link(given, target)
            if expected and file_sha256(given) != expected:
                staged.other_data.append(name)
            used = True
        elif STUDY + name in files:
            files.unpack(home.parent, STUDY + name)
        elif expected or manifest.inputs[name].role == "database":
            missing.append(name.removeprefix("data/"))
    if missing or (data and not used):
        wanted = missing or [name.removeprefix("data/") for name in names]
        raise SccsError(
            f"The study needs {listed(wanted)}, which {'--data' if data else 'the bundle'} does "
            "not hold. Name each file, or a folder that holds them, with --data."
        )


def _given_file(
    name: str, expected: str | None, data: Sequence[Path], is_alone: bool
) -> Path | None:
    """A study of one file takes any file that is named. Otherwise the names have to match."""
    if is_alone and len(data) == 1 and data[0].is_file():
        return data[0]
    paths = (path for place in data for path in (place, *sorted(place.rglob("*"))))
    named = (path for path in paths if path.name == PurePosixPath(name).name and path.is_file())
    options = list(dict.fromkeys(path.resolve() for path in named))
    if len(options) <= 1:
        return next(iter(options), None)
    if same := next((path for path in options if file_sha256(path) == expected), None):
        return same
    raise SccsError(
        f"Several files could be {name}, and none has its hash: "
        f"{listed(list(map(str, options)))}. Name one of them with --data."
    )


def _link(source: Path, target: Path) -> None:
    """The reviewer's data can be large, and stay where they are."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.symlink_to(source.resolve())
    except OSError:
        # Windows allows links only with a privilege.
        shutil.copyfile(source, target)


def carry_over_looks(entries: Sequence[Entry], staged: Staged, folder: Path) -> None:
    """A look cannot be taken again without the extract of its day, so the new ledger gets it."""
    ledger = Ledger(folder / RESULTS / staged.study_file.stem)
    for look in looks_in(entries):
        ledger.enter(Action.LOOK, "Copied from a bundle.", **{LOOK: look.model_dump(mode="json")})


def rerun(staged: Staged, manifest: Manifest, folder: Path, cores: str) -> Path:
    """Run the staged study, and return the folder of its new results."""
    scratch, recorded = folder / PATIENT_LEVEL / "tmp", manifest.renderer or {}
    scratch.mkdir(parents=True)
    by_quarto = recorded.get("renderer") == "quarto" and shutil.which("quarto")
    formats = [Path(name).suffix[1:] for name in manifest.outputs if name.startswith("report.")]
    command = [sys.executable, "-P", "-c", "from sccs_core.cli import main; main()", "run"]
    command += [str(staged.study_file), f"--cores={cores}", "--reason=To reproduce a bundle."]
    command += [f"--renderer={'quarto' if by_quarto else 'pandoc'}"]
    command += [f"--format={suffix}" for suffix in formats]
    environment = os.environ | dict.fromkeys(_CACHES, str(scratch)) | staged.environment
    # An empty or relative entry would come to mean the folder with the archive's files.
    entries = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).absolute()) for path in entries)
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    try:
        with supervised(command, environment, cwd=folder, stdout=subprocess.DEVNULL) as process:
            code = process.wait()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if code:
        raise SccsError(f"The study did not run to its end. Its logs are in {folder / RESULTS}.")
    return folder / RESULTS / staged.study_file.stem


def compare(
    files: Files, original: Manifest, results: Path, with_report: bool = True
) -> dict[str, list[str]]:
    """The outputs by their verdict. The name of one that differs is followed by how it does."""
    old, new = original.outputs, Manifest.read(results / MANIFEST).outputs
    verdicts: dict[str, list[str]] = {IDENTICAL: [], AGREEING: [], DIFFERING: []}
    for name in sorted(old.keys() | new.keys()):
        if name.startswith("audit/") or not (with_report or "tables" in name.split("/")[:-1]):
            continue
        if name not in new:
            verdicts[DIFFERING].append(f"{name}: it was not rebuilt")
        elif name not in old:
            verdicts[DIFFERING].append(f"{name}: the bundle does not have it")
        elif old[name].sha256 == new[name].sha256:
            verdicts[IDENTICAL].append(name)
        else:
            how = difference(name, files.read(RESULTS + name) or b"", (results / name).read_bytes())
            if how:
                verdicts[DIFFERING].append(f"{name}: {how}")
            else:
                verdicts[AGREEING].append(name)
    return verdicts


def _corrections(files: Files, staged: Staged, results: Path) -> list[str]:
    """What was corrected between the first release, which made the bundle, and this one."""
    earlier = tables_from(lambda name: files.read(RESULTS + name))
    try:
        corrections = corrections_in(load_plan(staged.study_file), tables_in(results), earlier)
    except KeyError:
        # The bundle's tables can be anything, and the comparison says if a column is missing.
        return []
    lines = [f"Corrected since the bundle's release. {fix.why}" for fix in corrections]
    return [*lines, "For the first release's results, use that release."] if lines else []


def circumstances(files: Files, original: Manifest, staged: Staged, results: Path) -> Iterator[str]:
    """How the second run was not like the first."""
    rebuilt = Manifest.read(results / MANIFEST)
    if staged.unrun_notebook:
        yield (
            f"Not checked: the report and its figures. The notebook {staged.unrun_notebook} is "
            "code, so it was not run, and the new report is the default one. If you have read "
            "it and trust the bundle, add --bundled-code."
        )
    if LOOKS_COPY in original.outputs:
        yield "The looks were rebuilt from the ledger, and not from the extracts of their days."
    for name in staged.other_data:
        yield f"Your {name.removeprefix('data/')} is not the file that the study read."
    if original.extract_sha256 != rebuilt.extract_sha256:
        yield "The database gave other values than it gave the study."
    old, new = original.software, rebuilt.software
    if changed := differing_names(old.code, new.code):
        yield f"The code that ran differs from the bundle's in {counted(len(changed), 'file')}."
    then, now = old.packages | {"Python": old.python}, new.packages | {"Python": new.python}
    changed_versions = [name for name in then if now.get(name, then[name]) != then[name]]
    if others := [f"{name} {now[name]} for {then[name]}" for name in changed_versions]:
        yield f"Other versions ran: {listed(others)}."
    if original.renderer != rebuilt.renderer and not staged.unrun_notebook:
        yield "The renderer or its fonts are not the study's. See audit/renderer.json."
    if original.format < rebuilt.format:
        yield from _corrections(files, staged, results)
