"""The methods' sentences on joins, derived columns and filters."""

from collections.abc import Iterator

from sccs_core.study.schema import Study
from sccs_core.study.sources import Source, keyed_sources
from sccs_core.text import listed


def table_steps(study: Study) -> Iterator[str]:
    if study.data.only_cases:
        yield "Only the rows of people who could have an event in some analysis were read."
    for key, source in keyed_sources(study):
        if source.has_steps:
            place = source.file.name if key == "data" else f"{source.file.name}, as {key} reads it"
            yield f"In {place}, {'; '.join(_steps(source))}."
    if study.data.where and study.data.file:
        yield f"People with no row left in {study.data.file.name} were left out of every table."


def _steps(source: Source) -> Iterator[str]:
    for join in source.join:
        keys = (
            ours if ours == theirs else f"{ours} = {theirs}" for ours, theirs in join.by.items()
        )
        blanks = ", or blanks if it had no match" if join.unmatched == "blank" else ""
        added = listed(join.columns) or "the columns"
        yield f"each row took {added} of {join.file.name} by {listed(keys)}{blanks}"
    for name, expression in source.derive.items():
        yield f"{name} was derived as {' '.join(expression.split())}"
    if source.where:
        yield f"only the rows with {' '.join(source.where.split())} were kept"
