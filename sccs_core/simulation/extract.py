"""Simulated people as the tables that their study file reads: files, or an OMOP database."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints, expand_ranges, rank_in_run
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.simulation.cohort import Cohort, supply_days
from sccs_core.simulation.unobserved import draw_spans, kinds_of_span
from sccs_core.sources.formats.table import Column
from sccs_core.sources.omop.request import Request
from sccs_core.sources.series import MAX_DAY, Episodes, Events
from sccs_core.sources.tables import Frames, case_column, read_alone
from sccs_core.sources.values import picked_by
from sccs_core.study import cdm
from sccs_core.study.concept_sets import exposure_set, required_tables
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.sections.unobserved import Unobserved
from sccs_core.study.sources import Codes, LinkedTable, code_files, keyed_sources
from sccs_core.study.units import DAYS_IN

# A real extract has such untidiness, which the study's rules undo. It changes no estimate.
_OTHER_CODE, _WITH_OTHER_CODE, _BLANK_SUPPLIES, _MAX_DAYS_EARLY = "OTHER", 0.3, 0.03, 3
# The values of a `level` column. They have the same true effect.
_EXAMPLE_LEVELS = ["high", "low"]

_GENDERS = {label: concept for concept, label in cdm.SEXES.items()}

_Columns = list[tuple[str | None, Any]]


class Extract:
    """Every frame here is indexed by the person's place in the cohort."""

    def __init__(
        self, cohort: Cohort, events: Events, death: Ints, generator: np.random.Generator
    ) -> None:
        self.cohort, self.events, self.death, self.generator = cohort, events, death, generator
        self.scenario, self.study = cohort.scenario, cohort.scenario.study
        self.last_day = np.minimum(cohort.end, death)

    def tables(self) -> Frames:
        return self._database() if self.study.data.database else self._files()

    def _database(self) -> Frames:
        """The tables have only the columns that a study reads. A death ends observation."""
        cohort, study, plan, end = self.cohort, self.study, self.scenario.plan, self.last_day
        database = study.data.database
        assert database is not None
        if (
            not database.path
            or database.path.is_file()
            or database.path.suffix in (".duckdb", ".db")
        ):
            raise SccsError("A simulated database is a folder. Name one in data.database.path.")
        everyone, parts = np.arange(len(cohort)), {cdm.PERSON: [_person_table(cohort)]}
        names: dict[int, str] = {}

        def add(table: str, person: Ints, ids: tuple[int, ...], first: Ints, last: Ints) -> None:
            days = {"first_day": self._days(person, first), "last_day": self._days(person, last)}
            picked = {"id": self.generator.choice(ids, len(person))} if ids else {}
            parts.setdefault(table, []).append(
                pd.DataFrame({"person": person + 1, **picked, **days})
            )

        add(cdm.OBSERVATION_PERIOD, everyone, (), cohort.start, end)
        for name, exposure in study.exposures.items():
            eras = cohort.courses[name].until(end, exposure)
            last = np.minimum(eras.end, end[eras.period])
            add(exposure_set(study, name).table, eras.period, exposure.ids, eras.start, last)
            names |= dict.fromkeys(exposure.concepts, name)
        databases = filter(None, (other.data.database for other in plan.values()))
        conditions = sorted({other.condition_table for other in databases})
        for kind, (label, outcome) in enumerate(study.data.outcomes.items()):
            rows = self.events[self.events.type == kind]
            for table in conditions if outcome.concepts else [cdm.COHORT]:
                add(table, rows.period, outcome.concepts or outcome.cohorts, rows.day, rows.day)
            names |= dict.fromkeys(outcome.concepts, label)
        request = Request.of(plan.values())
        for nesting in sorted({frame.nesting_cohort for frame in request.frames} - {0}):
            add(cdm.COHORT, everyone, (nesting,), cohort.start, end)
        tables = {table for other in plan.values() for table in required_tables(other)}
        if cdm.DEATH in tables:
            dead = np.flatnonzero(self.death <= cohort.end)
            add(cdm.DEATH, dead, (), self.death[dead], self.death[dead])
        if cdm.CONCEPT_ANCESTOR in tables:
            # No simulated concept has a descendant but itself.
            ancestors = list(request.ancestors)
            parts[cdm.CONCEPT_ANCESTOR] = [pd.DataFrame({"ancestor": ancestors, "id": ancestors})]
        for rule in kinds_of_span(plan):
            for table, id_ in rule.records:
                person, first, last = draw_spans(cohort.start, end, self.generator)
                add(table, person, (id_,), first, last)
        parts[cdm.CONCEPT] = [pd.DataFrame({"id": list(names), "name": list(names.values())})]
        return {
            database.path / f"{database.name_of(table)}.csv": _as_table(table, frames)
            for table, frames in parts.items()
        }

    def _files(self) -> Frames:
        for study in self.scenario.plan.values():
            _require_no_steps(study)
        data = self.study.data
        people = np.arange(len(self.cohort))
        if data.one_event_a_row:
            people = np.unique(self.events.period)
        main, stacked = self._people(people), []
        linked: dict[Path, list[pd.DataFrame]] = defaultdict(list)
        events = self._event_columns() if data.event_columns else self._event_rows()
        if data.event_table:
            linked[data.event_table.file].append(self._with_ids(events, data.event_table))
        else:
            main = _join(main, events)
        for name, exposure in self.study.exposures.items():
            rows = self._exposure(name, people)
            if exposure.table:
                linked[exposure.table.file].append(self._with_ids(rows, exposure.table))
            elif len(exposure.start) == 1 and (exposure.codes or not rows.index.is_unique):
                stacked.append(rows)
            else:
                main = _join(main, rows)
        for rule in kinds_of_span(self.scenario.plan):
            rows = self._spans(rule, people)
            if rule.table:
                linked[rule.table.file].append(self._with_ids(rows, rule.table))
            else:
                main = _join(main, rows)
        if stacked:
            episodes = pd.concat(stacked)
            if not (data.columns.case or episodes.index.is_unique):
                raise SccsError(
                    "A simulated person has several rows of exposure, and each would be a case. "
                    "Name data.columns.case, or list a start column for each dose."
                )
            main = _join(main, episodes)
        if data.file in linked:
            raise SccsError(f"{data.file}: a simulated file holds one table. Name a file for each.")
        parts = {data.file: [self._with_ids(main, None)], **linked}
        return {
            file: pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
            for file, frames in parts.items()
        }

    def _people(self, people: Ints) -> pd.DataFrame:
        cohort, columns = self.cohort.take(people), self.study.data.columns
        death, labels = self.death[people], self.scenario.covariates
        # Beside this flag, the end column holds the actual end.
        ended_early = (death != MAX_DAY) & bool(columns.ended_early)
        end = np.where(ended_early, death, cohort.end)
        first, last = self._widest_limits(cohort)
        if (not columns.start and (cohort.start > first).any()) or (
            not columns.end and (end < last).any()
        ):
            raise SccsError(
                "simulation.observation is shorter than the study's limits, and no column says so. "
                "Name data.columns.start and data.columns.end, or observe everyone throughout."
            )
        still_observed = (end >= last) & ~ended_early & (self.study.data.blank_end == "open")

        times = [
            (columns.birth, np.zeros_like(people), None),
            (columns.start, cohort.start, None),
            (columns.end, end, still_observed),
            (columns.death, death, death == MAX_DAY),
            (columns.censor, cohort.end, np.ones(len(people), dtype=bool)),
        ]
        fixed = [(name, self._days(people, days, blank)) for name, days, blank in times if name]
        fixed += [
            (name, np.array([*labels[name]])[codes]) for name, codes in cohort.covariates.items()
        ]
        return _frame(people, [*fixed, (columns.ended_early, ended_early.astype(int))])

    def _spans(self, rule: Unobserved, people: Ints) -> pd.DataFrame:
        row, *days = draw_spans(self.cohort.start[people], self.last_day[people], self.generator)
        first, last = (self._days(people[row], day) for day in days)
        return _frame(people[row], [(rule.start, first), (rule.end, last)])

    def _widest_limits(self, cohort: Cohort) -> tuple[Floats, Floats]:
        """The time that any analysis observes where the extract gives no start or end."""
        clock, studies = self.scenario.clock, self.scenario.plan.values()
        spans = [clock.study_span(study.population, cohort.origin) for study in studies]
        firsts, lasts = zip(*spans, strict=True)
        first = np.min(firsts, axis=0)
        return np.maximum(first, 0) if self.scenario.birth else first, np.max(lasts, axis=0)

    def _event_rows(self) -> pd.DataFrame:
        data, events = self.study.data, self.events
        values = np.empty(len(events), dtype=object)
        for kind, label in enumerate(self.scenario.risks):
            declared = [value for value, name in (data.event_types or {}).items() if name == label]
            options = (
                _example_codes(data.event_codes[label], self.study)
                if data.event_codes
                else declared
            )
            is_type = events.type == kind
            values[is_type] = self.generator.choice(options or [label], is_type.sum())
        day, code = data.columns.event, next(iter(data.columns.type_columns), None)
        rows = _frame(events.period, [(day, self._days(events.period, events.day)), (code, values)])
        rows = rows.assign(**dict.fromkeys(data.columns.type_columns[1:], ""))
        if data.event_table and data.event_codes:
            return self._with_other_codes(rows, day, code, data.event_codes.values())
        return rows

    def _event_columns(self) -> pd.DataFrame:
        rows = _frame(np.arange(len(self.cohort)), [])
        for kind, (label, names) in enumerate((self.study.data.event_columns or {}).items()):
            events = self.events[self.events.type == kind]
            place = rank_in_run(events.period)
            if (place >= len(names)).any():
                message = f"Some have more events of {label} than columns. The later are left out."
                warnings.warn(message, SccsWarning, stacklevel=1)
            for number, name in enumerate(names):
                nth = events[place == number]
                rows = _join(rows, _frame(nth.period, [(name, self._days(nth.period, nth.day))]))
        return rows

    def _exposure(self, name: str, people: Ints) -> pd.DataFrame:
        exposure = self.study.exposures[name]
        episodes = self.cohort.courses[name].until(self.last_day, exposure)
        episodes = episodes[np.isin(episodes.period, people)]
        if len(exposure.start) > 1:
            rows = _frame(np.unique(episodes.period), [])
            for place in range(len(exposure.start)):
                nth = episodes[episodes.dose == place + 1]
                rows = _join(rows, self._episodes(nth, exposure, place))
            return rows
        rows = self._episodes(episodes, exposure, 0)
        if exposure.table and exposure.code:
            lists = [other.codes for other in self.study.exposures.values() if other.codes]
            return self._with_other_codes(rows, exposure.start[0], exposure.code[0], lists)
        return rows

    def _episodes(self, episodes: Episodes, exposure: Exposure, place: int) -> pd.DataFrame:
        names = {key: columns[place] for key, columns in exposure.dose_columns.items()}
        options = _example_codes(exposure.codes, self.study) if exposure.codes else [""]
        code = self.generator.choice(options, len(episodes))
        values: dict[str, Any] = {}
        if rule := exposure.dispensings:
            owner, episodes = self._supplies(episodes, rule)
            code = code[owner]
            amount = supply_days(rule) / DAYS_IN[rule.unit]
            blank = self.generator.random(len(owner)) < _BLANK_SUPPLIES * bool(rule.assumed_days)
            values["duration"] = np.where(blank, "", f"{amount:.9g}")
            values["unit_column"] = np.full(len(owner), rule.unit)
        values["code"] = code
        if exposure.level:
            values["level"] = self.generator.choice(_EXAMPLE_LEVELS, len(episodes))
        values["start"] = self._days(episodes.period, episodes.start)
        values["end"] = self._days(episodes.period, episodes.end)
        columns: _Columns = [(name, values[key]) for key, name in names.items()]
        columns += [(name, "") for name in (exposure.code or ())[len(exposure.start) :]]
        return _frame(episodes.period, [*columns, (exposure.dose_number, pd.array(episodes.dose))])

    def _supplies(self, episodes: Episodes, rule: Dispensings) -> tuple[Ints, Episodes]:
        days = supply_days(rule)
        count = (episodes.end - episodes.start + 1) // days
        owner, refill = expand_ranges(np.zeros_like(count), count)
        early = self.generator.integers(min(_MAX_DAYS_EARLY + 1, days), size=len(owner))
        start = episodes.start[owner] + refill * days - early * (refill > 0) * rule.stockpile
        return owner, Episodes(episodes.period[owner], start, start + days - 1, refill + 1)

    def _with_other_codes(
        self, rows: pd.DataFrame, day: str | None, code: str | None, lists: Iterable[Codes]
    ) -> pd.DataFrame:
        other = Column.of(np.array([_OTHER_CODE], dtype=object))
        if any(codes.table or picked_by(codes.values, other).any() for codes in lists):
            return rows
        people = np.flatnonzero(self.generator.random(len(self.cohort)) < _WITH_OTHER_CODE)
        first, last = self.cohort.start[people], self.last_day[people]
        days = self._days(people, self.generator.integers(first, last + 1))
        return pd.concat([rows, _frame(people, [(day, days), (code, _OTHER_CODE)])])

    def _days(self, people: Ints, days: Ints, blank: Bools | None = None) -> Any:
        blank = np.zeros(len(days), dtype=bool) if blank is None else blank
        if not self.scenario.clock.dated:
            return pd.arrays.IntegerArray(days, blank)
        dates = (self.cohort.origin[people] + days).astype("datetime64[D]")
        return np.where(blank, "", np.datetime_as_string(dates))

    def _with_ids(self, rows: pd.DataFrame, table: LinkedTable | None) -> pd.DataFrame:
        width, name = len(str(len(self.cohort))), case_column(self.study, table)
        if not name:
            return rows
        _require_distinct([name, *rows])
        rows.insert(0, name, [f"P{place + 1:0{width}}" for place in rows.index.tolist()])
        return rows


def _frame(people: Ints, columns: _Columns) -> pd.DataFrame:
    """Columns that the study does not name are left out."""
    _require_distinct([name for name, _ in columns if name])
    return pd.DataFrame({name: values for name, values in columns if name}, index=people)


def _join(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Pair each row with each of the same person's other rows, or with blanks if there are none."""
    _require_distinct([*rows, *others])
    return rows.join(others)


def _require_distinct(names: list[Any]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise SccsError(
                f"The study reads the column {name!r} for two purposes, and the simulator fills "
                "each column with one. Name a column for each."
            )


def _require_no_steps(study: Study) -> None:
    for key, source in keyed_sources(study):
        is_simulated = not key.startswith("denominators") and source not in code_files(
            study.sources
        )
        if source.has_steps and is_simulated:
            raise SccsError(
                f"{key} has join, derive or where, and a simulation cannot make up the raw columns "
                "that they use. Remove those keys in a copy of the study file. The derived columns "
                "are then simulated under their own names."
            )


def _example_codes(codes: Codes, study: Study) -> list[str]:
    """Codes that the list picks."""
    values = list(codes.values)
    if not values and codes.table:
        column = read_alone(codes.table, [codes.table.column], study).columns[codes.table.column]
        values = list(filter(None, column.values))
    return [
        example
        for code in values
        for example in ([f"{code[:-1]}1", f"{code[:-1]}2"] if code.endswith("*") else [code])
    ]


def _person_table(cohort: Cohort) -> pd.DataFrame:
    labels = list(cohort.scenario.covariates[cdm.SEX])
    if unknown := [sex for sex in labels if sex not in _GENDERS and not sex.isdecimal()]:
        raise SccsError(
            f"simulation.covariates.{cdm.SEX} has {unknown[0]!r}. Use female, male or a "
            "concept's number."
        )
    genders = np.array([_GENDERS.get(label) or int(label) for label in labels])
    birth = pd.DatetimeIndex(cohort.origin.astype("datetime64[D]"))
    return pd.DataFrame(
        {"person": np.arange(len(cohort)) + 1, "sex": genders[cohort.covariates[cdm.SEX]]}
        | {"birth_year": birth.year, "birth_month": birth.month, "birth_day": birth.day}
    )


def _as_table(table: str, frames: list[pd.DataFrame]) -> pd.DataFrame:
    columns = cdm.COLUMNS[table]
    rows = (
        pd.concat(frames)
        .reindex(columns=list(columns))
        .sort_values(list(columns), ignore_index=True)
    )
    return rows.rename(columns=columns)
