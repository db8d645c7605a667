"""What a simulated database holds: every drug and outcome that the study file names anywhere."""

from typing import TypeVar

from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.database import Outcome
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.simulation import Simulation

_Picked = TypeVar("_Picked", Exposure, Outcome)


def with_every_id(plan: Plan, settings: Simulation) -> Study:
    """The primary analysis, with what other analyses and the simulation's own keys add to it."""
    study = plan[PRIMARY]
    exposures, outcomes = dict(study.exposures), dict(study.data.outcomes)
    for key, named in (("exposures", exposures), ("data.outcomes", outcomes)):
        ids = [pair for picked in named.values() for pair in _ids(picked)]
        if len(set(ids)) < len(ids):
            raise SccsError(f"{key}: two share an id, so neither can be simulated. Keep one.")
    for other in plan.values():
        for name, exposure in other.exposures.items():
            _add(exposures, name, exposure)
        for label, outcome in other.data.outcomes.items():
            _add(outcomes, label, outcome)
    windows = (study.other_drugs or next(iter(study.exposures.values()))).windows
    written = {key: (window.first.written, window.last.written) for key, window in windows.items()}
    for name in filter(_is_id, settings.exposures):
        drug = {"concepts": name, "windows": written, "overlap": "ohdsi"}
        _add(exposures, name, Exposure.model_validate(drug))
    for label in filter(_is_id, settings.types):
        _add(outcomes, label, Outcome(concepts=(int(label),)))
    data = study.data.replace(outcomes=outcomes)
    return study.replace(exposures=exposures, data=data)


def _is_id(name: str) -> bool:
    return name.isdecimal() and 0 < int(name) < 2**63


def _ids(picked: Exposure | Outcome) -> list[tuple[str, int]]:
    return [(key, number) for key in ("concepts", "cohorts") for number in getattr(picked, key)]


def _add(named: dict[str, _Picked], name: str, picked: _Picked) -> None:
    """Add it under its name if that and all its ids are new, and otherwise add each new id."""
    known = {pair for other in named.values() for pair in _ids(other)}
    new = [pair for pair in _ids(picked) if pair not in known]
    if name not in named and new == _ids(picked):
        named[name] = picked
        return
    for key, number in new:
        label = f"{key} {number}" if str(number) in named else str(number)
        named[label] = picked.model_copy(update={key: (number,)})
