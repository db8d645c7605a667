"""A pair's own study: the whole study, with the other pairs' exposures and outcomes taken out."""

from collections.abc import Collection
from typing import Any

from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair, pairs_of
from sccs_core.study.validation import validate

_SCREEN_KEYS = {"pairs", "pair_reports", "calibration", "simulation", "validation"}
_FURTHER_ANALYSES = {"variants", "analyses"}


class PairStudies:
    def __init__(self, study: Study, source: str = "The study") -> None:
        self.pairs, self._source = pairs_of(study), source
        self._paired = {pair.exposure for pair in self.pairs}
        self._settings = study.model_dump(mode="json", exclude=_SCREEN_KEYS | _FURTHER_ANALYSES)

    def __getitem__(self, pair: Pair) -> Study:
        exposures = self._exposures(pair)
        settings = self._settings | {
            "data": self._data(pair.outcome),
            "exposures": exposures,
            "population": self._population(pair.exposure),
        }
        settings |= _keys_by_exposure(settings, exposures)
        return validate(Study, settings, f"{self._source}, {pair.name}")

    def _data(self, outcome: str) -> dict[str, Any]:
        data = dict(self._settings["data"])
        for key in ("outcomes", "event_codes", "event_columns"):
            if data.get(key):
                data[key] = {outcome: data[key][outcome]}
        return data | ({"only_type": outcome} if data.get("event_types") else {})

    def _exposures(self, pair: Pair) -> dict[str, Any]:
        """An exposure that is in no pair is adjusted for in all."""
        return {
            name: exposure
            | {"windows": exposure["windows_by_type"].get(pair.outcome, exposure["windows"])}
            | {"windows_by_type": {}}
            for name, exposure in self._settings["exposures"].items()
            if name == pair.exposure or name not in self._paired
        }

    def _population(self, exposure: str) -> dict[str, Any]:
        """A rule that names a paired exposure holds for each pair's own."""

        def for_pair(name: str | None) -> str | None:
            return exposure if name in self._paired else name

        rules = dict(self._settings["population"])
        rules |= {key: for_pair(rules[key]) for key in ("from_first", "while_in_use")}
        rules["exposed_to"] = list(dict.fromkeys(map(for_pair, rules["exposed_to"])))
        if interval := rules["risk_interval"]:
            rules["risk_interval"] = interval | {"exposure": for_pair(interval["exposure"])}
        return rules


def _keys_by_exposure(settings: dict[str, Any], exposures: Collection[str]) -> dict[str, Any]:
    """The other keys that name exposures, for a model that has only these."""

    def kept(by_exposure: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_exposure.items() if name in exposures}

    denominators, sensitivity = settings["denominators"], settings["sensitivity"]
    comparators = kept(settings["comparators"]).items()
    return {
        "interactions": [names for names in settings["interactions"] if {*names} <= {*exposures}],
        "comparators": {name: other for name, other in comparators if other in exposures},
        "denominators": denominators | {"doses": kept(denominators["doses"])},
        "sensitivity": sensitivity | {"grid": kept(sensitivity["grid"])},
    }


def check_pairs(study: Study, source: str) -> None:
    """Outcomes differ only in their windows, so a few pairs stand for all."""
    studies = PairStudies(study, source)
    kinds = {}
    for pair in studies.pairs:
        has_own_windows = pair.outcome in study.exposures[pair.exposure].windows_by_type
        kinds[pair.exposure, pair.outcome if has_own_windows else ""] = pair
    for pair in kinds.values():
        studies[pair]
