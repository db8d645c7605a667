"""`population.unobserved`: spans of time, such as hospital stays, that are left out."""

from typing import Literal

from sccs_core.study.base import Messages, Name, Section
from sccs_core.study.cdm import COHORT, VISIT
from sccs_core.study.sections.database import Ids
from sccs_core.study.sources import LinkedTable
from sccs_core.study.windows import DAY_0, Bound, Window, WrittenWindow

WHOLE_SPAN = Window(DAY_0, Bound("end"))


class Unobserved(Section):
    """Spans of time that are left out with their events. The stratum around them stays one."""

    table: LinkedTable | None = None
    """The file with a row for each span. Without it, the columns are those of `data.file`."""
    start: Name | None = None
    """The column with the span's first day."""
    end: Name | None = None
    """The column with its last day. It is not needed if `days` counts from the start alone."""
    cohorts: Ids = ()
    """In a database, instead of those three: the cohorts whose entries are the spans."""
    visits: Ids = ()
    """Or the concepts of the visits that are the spans, like 9201 for inpatient stays."""
    days: WrittenWindow = WHOLE_SPAN
    """The days to leave out, as a window like `[1, end+30]`."""
    blank_end: Literal["stop", "open", "start"] = "stop"
    """A span with a blank end: stop, leave out all later time, or end it on its first day."""

    def unmet_conditions(self) -> Messages:
        if self.records:
            if self.table or self.start or self.end or self.blank_end != "stop":
                yield "table, start, end and blank_end are for files. With a database, remove them"
        elif not self.start:
            yield "start is missing. Name the column with each span's first day"
        elif self.days.uses_end and not self.end:
            yield (
                "end is missing. Name the column with each span's last day, or count days from "
                "its start, like days: [0, 14]"
            )

    @property
    def records(self) -> list[tuple[str, int]]:
        """The table and the id of each kind of a database's record that is a span."""
        ids = {COHORT: self.cohorts, VISIT: self.visits}
        return [(table, id_) for table in ids for id_ in ids[table]]

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.start, self.end) if name]
