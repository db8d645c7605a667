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
        ids = [one for picked in named.values() for one in _ids(picked)]
        if len(set(ids)) < len(ids):
            raise SccsError(f"{key}: two share an id, so neither can be simulated. Keep one.")
    for other in plan.values():
        for name, exposure in other.exposures.items():
            _add(exposures, name, exposure)
        for label, outcome in other.data.outcomes.items():
            _add(outcomes, label, outcome)
    windows = (study.other_drugs or next(iter(study.exposures.values()))).windows
    written = {key: (one.first.written, one.last.written) for key, one in windows.items()}
    for name in filter(_is_id, settings.exposures):
        drug = {"concepts": name, "windows": written, "overlap": "ohdsi"}
        _add(exposures, name, Exposure.model_validate(drug))
    for label in filter(_is_id, settings.types):
        _add(outcomes, label, Outcome(concepts=(int(label),)))
    data = study.data.model_copy(update={"outcomes": outcomes})
    return study.model_copy(update={"exposures": exposures, "data": data})


def _is_id(name: str) -> bool:
    return name.isdecimal() and 0 < int(name) < 2**63


def _ids(picked: Exposure | Outcome) -> list[tuple[str, int]]:
    return [(key, one) for key in ("concepts", "cohorts") for one in getattr(picked, key)]


def _add(named: dict[str, _Picked], name: str, picked: _Picked) -> None:
    """Under its own name where that and its ids are all new, and else each new id under itself."""
    known = {one for other in named.values() for one in _ids(other)}
    new = [one for one in _ids(picked) if one not in known]
    if name not in named and new == _ids(picked):
        named[name] = picked
        return
    for key, one in new:
        own = str(one) if str(one) not in named else f"{key} {one}"
        named[own] = picked.model_copy(update={key: (one,)})
