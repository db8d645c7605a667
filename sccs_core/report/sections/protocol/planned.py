"""A study that has no results yet, as the protocol's parts see it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sccs_core.analysis.sensitivity.choice import analyses_table, planned_analyses
from sccs_core.audit.plan.lock import Lock, meaning_of
from sccs_core.report.stored import StoredStudy
from sccs_core.results.storage import as_table, combined
from sccs_core.sources.tables import codes_in, read_alone
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.study.sources import Codes, code_files


@dataclass(frozen=True)
class PlannedStudy(StoredStudy):
    """Its tables are empty, but for the lists of analyses and of pairs."""

    lock: Lock
    sha256: str
    """The plan's hash. It covers the codes, so it is empty while a file of them is missing."""
    missing_files: tuple[str, ...]

    @classmethod
    def from_plan(cls, plan: Plan, lock: Lock, folder: Path) -> Self:
        files = (source.file for study in plan.values() for source in code_files(study.sources))
        missing = tuple(dict.fromkeys(file.name for file in files if not file.exists()))
        pairs = [
            {"analysis": name, "event_type": pair.outcome, "control": pair.control} | pair._asdict()
            for name, study in plan.items()
            for pair in pairs_of(study)
        ]
        results = combined([]) | {
            "analyses": as_table("analyses", analyses_table(planned_analyses(plan))),
            "pairs": as_table("pairs", pairs),
        }
        sha256 = "" if missing else meaning_of(plan).digest()
        return cls(plan, results, folder, lock, sha256, missing)

    @property
    def with_codes(self) -> Plan:
        """The plan, with the codes of each file that exists written into it."""
        return {name: _with_codes(study) for name, study in self.plan.items()}

    @property
    def own_words(self) -> list[str]:
        """The user's names and labels that the methods print."""
        study = self.plan[PRIMARY]
        names = [*study.exposures, *study.quantities, *study.data.type_labels, *study.covariates]
        names += [*study.population.unobserved]
        return [*study.report.labels.values(), *(name.replace("_", " ") for name in names)]


def _with_codes(study: Study) -> Study:
    def written_out(codes: Codes) -> Codes:
        source = codes.table
        if not source or not source.file.exists():
            return codes
        in_file = codes_in(read_alone(source, [source.column], study), source.column)
        return Codes(values=tuple(dict.fromkeys([*codes.values, *in_file])))

    exposures = {
        name: exposure.replace(codes=written_out(exposure.codes)) if exposure.codes else exposure
        for name, exposure in study.exposures.items()
    }
    lists = study.data.event_codes
    event_codes = lists and {name: written_out(codes) for name, codes in lists.items()}
    return study.replace(exposures=exposures, data=study.data.replace(event_codes=event_codes))
