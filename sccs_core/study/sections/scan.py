"""The `scan` section of the study file, and what it asks of the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from sccs_core.study.base import Count, Messages, Name, Names, Section, Share, require_distinct
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.study.windows import Window
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

MIN_SCAN_DAYS, MAX_SCAN_DAYS = 4, 1_000
MIN_SCAN_REPLICATES, MAX_SCAN_REPLICATES = 99, 999_999
_Days = tuple[int, int]


def _first_and_last(written: object) -> _Days:
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise ValueError("a range is its first and last day. Write it like [1, 56]")
    days = Window.parse_days(written)
    if days.first.anchor != "start" or days.last.anchor != "start":
        raise ValueError("the scan counts whole days from the dose. Write them like [1, 56]")
    return days.first.offset, days.last.offset


def _from_day_1(written: object) -> _Days:
    return _first_and_last([1, written] if str(written).isdecimal() else written)


_AS_PAIR = PlainSerializer(tuple, _Days)
_Range = Annotated[_Days, PlainValidator(_first_and_last, json_schema_input_type=_Days), _AS_PAIR]
_Scanned = Annotated[
    _Days, PlainValidator(_from_day_1, json_schema_input_type=_Days | int), _AS_PAIR
]


class Scan(Section):
    """The temporal scan: the run of days after a dose in which events cluster most."""

    exposure: Name | None = None
    """The exposure whose doses are scanned. It may be left out where the study has only one."""
    days: _Scanned
    """The first and last day since the dose, like `[1, 56]`. A number alone starts on day 1."""
    shortest: int = 2
    """The fewest days in a window."""
    longest: int | None = None
    """The most days in a window. By default half of `days`, which is also the limit."""
    starts: _Range | None = None
    """The first and last day on which a window may start."""
    ends: _Range | None = None
    """The first and last day on which a window may end."""
    min_share: Share = 0
    """A window's length must be at least this share of its last day. TreeScan's default is 0.2."""
    min_events: Count = 2
    """The fewest events in a cluster."""
    replicates: int = 9_999
    """How often the events' days are drawn again for the p-value, with the study's `seed`."""
    other_doses: Names | None = None
    """The other exposures that count as a next dose, such as other brands. By default all but the
    adjusters. Write `[]` for none."""

    @property
    def length(self) -> int:
        return self.days[1] - self.days[0] + 1

    @property
    def lengths(self) -> range:
        """The lengths that a window may have."""
        return range(
            self.shortest, (self.length // 2 if self.longest is None else self.longest) + 1
        )

    def windows(self) -> Iterator[_Days]:
        """The first and last day of each candidate window."""
        starts, ends = self.starts or self.days, self.ends or self.days
        for length in self.lengths:
            earliest = max(self.days[0], starts[0], ends[0] - length + 1)
            latest = min(starts[1], min(self.days[1], ends[1]) - length + 1)
            for first in range(earliest, latest + 1):
                # In binary, 0.28 times 25 is just above 7.
                if length + 1e-9 >= self.min_share * (first + length - 1):
                    yield first, first + length - 1

    def unmet_conditions(self) -> Messages:
        half = self.length // 2
        require_distinct(self.other_doses or ())
        if self.days[0] < 0:
            yield (
                "days starts before the dose, and an event belongs to the latest dose before it. "
                "Start on day 0 or 1"
            )
        if not MIN_SCAN_DAYS <= self.length <= MAX_SCAN_DAYS:
            cure = "Lengthen" if self.length < MIN_SCAN_DAYS else "Shorten"
            yield (
                f"days has a length of {self.length:,}, and a scan takes from {MIN_SCAN_DAYS} to "
                f"{MAX_SCAN_DAYS:,}. {cure} it"
            )
        if self.longest is not None and self.longest > half:
            yield (
                f"longest is {self.longest}, which is more than half of days, so a cluster could "
                f"really be a deficit elsewhere. Give at most {half}, or lengthen days"
            )
        if self.shortest < 1 or (self.longest is not None and self.longest < 1):
            yield "shortest and longest are lengths of a window. Give 1 or more"
        if not self.lengths:
            yield (
                f"shortest is {self.shortest}, and the longest window has a length of "
                f"{self.lengths.stop - 1}. Give no more than that"
            )
        if self.min_share and self.days[0] < 1:
            yield "min_share counts from day 1, and days starts on day 0. Start on 1, or remove it"
        if not MIN_SCAN_REPLICATES <= self.replicates <= MAX_SCAN_REPLICATES:
            yield (
                f"replicates is {self.replicates:,}, and the p-value takes from "
                f"{MIN_SCAN_REPLICATES} to {MAX_SCAN_REPLICATES:,}. Give such a number, like 9999"
            )
        if not next(self.windows(), None):
            yield (
                "no window within days meets starts, ends, min_share and the lengths together. "
                "Widen or remove one of them"
            )

    def exposure_in(self, study: "Study") -> str:
        return self.exposure or next(iter(study.exposures_of_interest))

    def other_doses_in(self, study: "Study") -> list[str]:
        names = study.exposures_of_interest if self.other_doses is None else self.other_doses
        return [name for name in names if name != self.exposure_in(study)]


def scan_of_pair(scan: dict[str, Any] | None, exposure: str, paired: set[str]) -> Any:
    """A scan of a paired exposure, or of none, is that of each pair's own."""
    is_of_pair = scan and scan["exposure"] in {None, *paired}
    return scan | {"exposure": exposure} if scan and is_of_pair else scan


def runs_past_deaths(study: "Study") -> bool:
    """Whether the scan takes planned ends where the study itself stops at deaths.

    A study that says how its deaths are to be treated is followed.
    """
    population = study.population
    is_open = population.follow_up == "actual" and population.exclude_last_days_of_life is None
    return is_open and bool(study.data.columns.death)


def unmet_scan_conditions(study: "Study") -> Messages:
    if not (scan := study.scan):
        return
    choices = listed(list(study.exposures_of_interest), "or")
    if not choices:
        yield "scan counts days from a dose, and the study has no exposure of interest. Remove scan"
    elif scan.exposure is None:
        if len(study.exposures_of_interest) > 1 and not study.pairs:
            yield f"scan.exposure is missing, and the study has several. Name {choices}"
    elif scan.exposure in study.adjusters:
        yield f"scan.exposure names {scan.exposure}, which is only adjusted for. Use {choices}"
    elif scan.exposure not in study.exposures:
        yield f"scan.exposure names {scan.exposure!r}, which is not an exposure. Use {choices}"
    paired = {pair.exposure for pair in pairs_of(study)}
    for name in scan.other_doses or ():
        if name not in study.exposures:
            yield f"scan.other_doses names {name!r}, which is not an exposure. Correct or remove it"
        elif name in paired:
            yield (
                f"scan.other_doses names {name}, which is in a pair, so no other pair reads it. "
                "Remove it, or scan in a study file without pairs"
            )
    if study.pairs and not study.pair_reports:
        yield "scan shows only in a pair's own report. Set pair_reports, or remove it"
    method = study.method.contract
    if "A3" in method.relaxes and not study.data.columns.death:
        yield (
            f"method {study.method.kind} lets events end observation, so scan needs the planned "
            "end. Name that in data.columns.end and the death in data.columns.death, or remove scan"
        )
