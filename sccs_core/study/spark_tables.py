"""Which of a study's raw tables Spark reads, and what it asks of them."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sccs_core.study.base import Messages
from sccs_core.study.sources import LinkedTable, Source, is_parquet, parts_in

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def spark_tables(study: "Study") -> list[tuple[Source, str]]:
    """Each use of a table whose rows belong to people, with the column that says to whom."""
    data, case = study.data, study.data.columns.case
    if not data.engine or not case:
        return []
    linked = [source for source in Source.within(study) if isinstance(source, LinkedTable)]
    tables = [(data, case), *((source, source.case or case) for source in linked)]
    tables += [(series, series.case) for series in study.quantities.values() if series.case]
    return [use for table in tables for use in _with_look_ups(*table)]


def _with_look_ups(source: Source, case: str) -> Iterator[tuple[Source, str]]:
    """A look-up table with a row for each person, such as one of deaths, can be large too."""
    yield source, case
    for join in source.join:
        keys = {ours.casefold(): theirs for ours, theirs in join.by.items()}
        if case.casefold() in keys and _may_be_parquet(join.file):
            yield from _with_look_ups(join, keys[case.casefold()])


def _may_be_parquet(path: Path) -> bool:
    """By its name alone, since a bundle can be reproduced without the tables."""
    return is_parquet(path) or not path.suffix


def spark_files(study: "Study") -> set[Path]:
    return {source.file for source, _ in spark_tables(study)}


def files_of(path: Path) -> list[Path]:
    """A table's parts, or its one file."""
    return (path.is_dir() and parts_in(path)) or [path]


def input_files(study: "Study") -> list[Path]:
    """The study's files, with the parts of a folder that Spark reads in place of the folder."""
    in_spark, paths = spark_files(study), dict.fromkeys(source.file for source in study.sources)
    return [file for path in paths for file in (files_of(path) if path in in_spark else [path])]


def spark_settings(study: "Study") -> tuple[object, ...]:
    """What all analyses of a study have to share."""
    return study.data.engine, study.data.connection_variable, study.data.only_cases


def unmet_spark_conditions(study: "Study") -> Messages:
    data, tables = study.data, spark_tables(study)
    if not data.engine:
        return
    if not data.columns.case:
        yield "Spark picks rows by their person. Name the identifier in data.columns.case"
    if data.only_cases and study.population.while_in_use:
        yield (
            "population.while_in_use goes by everyone's records, and data.only_cases fetches those "
            "of the cases. Set study_start and study_end in its place"
        )
    for source, case in tables:
        if not _may_be_parquet(source.file):
            yield (
                f"Spark reads the tables of people from Parquet, and {source.file.name} is not. "
                "Export it as a file, or a folder of parts, whose name ends in .parquet"
            )
        if data.only_cases and case.casefold() in map(str.casefold, source.derive):
            yield (
                f"data.only_cases needs the identifier {case!r} as it is stored, and "
                f"{source.file.name} derives it. Store it in the table, or remove only_cases"
            )
    files, uses = spark_files(study), {id(source) for source, _ in tables}
    for source in study.sources:
        if source.file in files and id(source) not in uses:
            yield (
                f"{source.file.name} is a table of people, of which Spark fetches some rows, and "
                "it also serves as a list or look-up table. Give that a file of its own"
            )
