"""A file into a table, by the reader that its ending calls for."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sccs_core.errors import SccsError
from sccs_core.sources.formats import statistical
from sccs_core.sources.formats.arrow import read_feather, read_parquet
from sccs_core.sources.formats.delimited import read_delimited
from sccs_core.sources.formats.excel import read_xls, read_xlsx
from sccs_core.sources.formats.limits import check_file_size
from sccs_core.sources.formats.table import Table
from sccs_core.study.sources import TEXT_ENDINGS, Source


def _read_r(source: Source, wanted: Sequence[str]) -> Table:
    """The reader is imported here, since its library is slow to import."""
    from sccs_core.sources.formats.r_data import read_r

    return read_r(source, wanted)


_READERS: dict[str, Callable[[Source, Sequence[str]], Table]] = {
    **dict.fromkeys((".xlsx", ".xlsm"), read_xlsx),
    ".xls": read_xls,
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys((".feather", ".arrow", ".arrows", ".ipc"), read_feather),
    **dict.fromkeys(statistical.READERS, statistical.read_statistical),
    **dict.fromkeys((".rds", ".rdata", ".rda"), _read_r),
}


def is_table_file(path: Path) -> bool:
    """Whether it looks like a table, and not like a hidden, temporary or explanatory file."""
    name = path.name.lower()
    is_aside = name.startswith((".", "_", "~$", "readme", "license", "licence"))
    return path.is_file() and name.endswith((*TEXT_ENDINGS, *_READERS)) and not is_aside


def read_table(source: Source, wanted: Sequence[str]) -> Table:
    """The wanted columns, or all of them if none is named."""
    path = source.file
    if path.is_dir():
        raise SccsError(
            f"{path}: this is a folder, and only a database's tables can come in parts. Join the "
            "parts into one file. For an OMOP folder, use data.database. Parquet parts of a table "
            "of people can also be read with data.engine: spark."
        )
    if not path.is_file():
        raise SccsError(f"{path}: there is no such file. Paths start from the study file's folder.")
    if not path.stat().st_size:
        raise SccsError(f"{path}: the file is empty, so it holds no table. Check the export.")
    check_file_size(path)
    try:
        return _READERS.get(path.suffix.lower(), read_delimited)(source, wanted)
    except (SccsError, ImportError):
        raise
    except PermissionError:
        raise SccsError(
            f"{path}: you may not read it, or it is open elsewhere. Ask for access, or close it."
        ) from None
    except MemoryError:
        raise SccsError(f"{path}: it does not fit in memory. Extract only the cases.") from None
    except Exception as error:
        # Each library has errors of its own, and their text can quote a patient's values.
        raise SccsError(
            f"{path}: it is damaged, cut short, or not in the format that its ending says "
            f"({type(error).__name__}). Export it again."
        ) from None
