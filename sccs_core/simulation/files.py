"""A simulated extract, written to the files that its study names."""

import gzip
import warnings
from pathlib import Path

import pandas as pd

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.prepare.cases import load_case_series
from sccs_core.sources.tables import Frames
from sccs_core.study.plan import PairStudies
from sccs_core.study.schema import Study

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}


def write_extract(study: Study, tables: Frames, overwrite: bool) -> None:
    """Nothing is written unless all can be, and unless the study can read it."""
    for file in tables:
        if not _separator(file) and file.suffix.lower() != ".parquet":
            raise SccsError(
                f"{file}: simulated data are written as .csv, .tsv or .txt, each also with .gz, "
                "or as .parquet. Name such a file in the study."
            )
        if file.exists() and not (overwrite and study.data.simulated):
            cure = (
                "To replace it, add --overwrite"
                if study.data.simulated
                else "It may hold real data, as the study lacks data.simulated: true. "
                "Name a new file in a copy of the study"
            )
            raise SccsError(f"{file} exists, and nothing was written. {cure}.")
    if study.data.database:
        for file in {source.file for source in study.sources} - set(tables):
            raise SccsError(f"{file} is in the way, and nothing was written. Name a new folder.")
    try:
        pairs = PairStudies(study)
        load_case_series(pairs[pairs.pairs[0]] if study.pairs else study, tables)
    except SccsError as error:
        raise SccsError(f"The study cannot read what was simulated for it:\n{error}") from None
    if not study.data.simulated:
        message = "Set data.simulated: true, so that the report says that the data are simulated."
        warnings.warn(message, SccsWarning, stacklevel=1)
    encodings = {source.file: source.encoding for source in study.sources}
    contents = {file: _content(file, table, encodings.get(file)) for file, table in tables.items()}
    for file, content in contents.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)


def _content(file: Path, table: pd.DataFrame, encoding: str | None) -> bytes:
    separator = _separator(file)
    if not separator:
        return table.to_parquet(index=False)
    text = table.to_csv(sep=separator, index=False, lineterminator="\n")
    try:
        content = text.encode(encoding or "utf-8")
    except UnicodeEncodeError:
        raise SccsError(
            f"{file}: {encoding} cannot hold the study's names. Remove the file's encoding."
        ) from None
    # Without a time stamp, a packed file is the same on every run.
    return gzip.compress(content, mtime=0) if file.suffix.lower() == ".gz" else content


def _separator(file: Path) -> str | None:
    return _SEPARATORS.get(Path(file.name.lower().removesuffix(".gz")).suffix)
