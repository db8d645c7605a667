"""A pair's own study: the whole study, with the other pairs' exposures and outcomes taken out."""

from typing import Any

from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import Pair, pairs_of
from sccs_core.study.validation import validate

_NOT_OF_A_PAIR = {"pairs", "calibration", "variants", "analyses", "simulation", "validation"}


class PairStudies:
    def __init__(self, study: Study, source: str = "The study") -> None:
        self.pairs, self._source = pairs_of(study), source
        self._paired = {one.exposure for one in self.pairs}
        self._settings = study.model_dump(mode="json", exclude=_NOT_OF_A_PAIR)

    def __getitem__(self, pair: Pair) -> Study:
        own = {
            "data": self._data(pair.outcome),
            "exposures": self._exposures(pair),
            "population": self._population(pair.exposure),
        }
        return validate(Study, self._settings | own, f"{self._source}, {pair.name}")

    def _data(self, outcome: str) -> dict[str, Any]:
        data = dict(self._settings["data"])
        for key in ("outcomes", "event_codes", "event_columns"):
            if data.get(key):
                data[key] = {outcome: data[key][outcome]}
        return data | ({"only_type": outcome} if data.get("event_types") else {})

    def _exposures(self, pair: Pair) -> dict[str, Any]:
        """An exposure that is in no pair is adjusted for in all."""
        return {
            name: one
            | {"windows": one["windows_by_type"].get(pair.outcome, one["windows"])}
            | {"windows_by_type": {}}
            for name, one in self._settings["exposures"].items()
            if name == pair.exposure or name not in self._paired
        }

    def _population(self, exposure: str) -> dict[str, Any]:
        """A rule that names a paired exposure holds for each pair's own."""

        def own(name: str | None) -> str | None:
            return exposure if name in self._paired else name

        rules = dict(self._settings["population"])
        rules |= {key: own(rules[key]) for key in ("from_first", "while_in_use")}
        rules["exposed_to"] = list(dict.fromkeys(map(own, rules["exposed_to"])))
        if interval := rules["risk_interval"]:
            rules["risk_interval"] = interval | {"exposure": own(interval["exposure"])}
        return rules


def check_pairs(study: Study, source: str) -> None:
    """Outcomes differ only in their windows, so a few pairs stand for all."""
    studies = PairStudies(study, source)
    kinds = {
        (
            one.exposure,
            one.outcome * (one.outcome in study.exposures[one.exposure].windows_by_type),
        ): one
        for one in studies.pairs
    }
    for pair in kinds.values():
        studies[pair]
