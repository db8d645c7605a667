"""A study file, expanded into its planned analyses and into the study of each pair."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from sccs_core.errors import SccsError
from sccs_core.study.base import merged
from sccs_core.study.schema import Study
from sccs_core.study.sections.headline import unmet_by_finding
from sccs_core.study.sections.pairs import Pair, pairs_of
from sccs_core.study.sections.scan import scan_of_pair
from sccs_core.study.sections.time import without_replaced_cuts
from sccs_core.study.spark_tables import spark_settings
from sccs_core.study.units import TimeUnit
from sccs_core.study.validation import validate
from sccs_core.study.variants import Override, overrides_of
from sccs_core.study.windows import Window
from sccs_core.study.yaml_file import read_settings

if TYPE_CHECKING:
    import pandas as pd


PRIMARY = "primary"
# These concern the primary analysis alone, so no other inherits them.
PRIMARY_ONLY = (
    "misclassification",
    *("variants", "analyses", "sensitivity", "diagnostics", "comparators", "denominators"),
    *("multiplicity", "author", "report", "blind", "small_cells", "pair_reports", "secondary"),
    "headline",
    "monitoring",
    "scan",
)
_STUDY_WIDE = ("version", "title", "simulation", "validation", "pairs", "calibration")

Plan = dict[str, Study]
"""Each analysis as a whole study, by name, with the primary one first."""


def load_plan(path: Path) -> Plan:
    settings = read_settings(path)
    plan = {PRIMARY: validate(Study, settings, str(path), path.parent)}
    shared = {key: value for key, value in settings.items() if key not in PRIMARY_ONLY}
    for name, override in overrides_of(plan[PRIMARY]).items():
        source = f"{path}, analysis {name!r}"
        _check_override(name, override, plan, source)
        if name in plan[PRIMARY].variants and plan[PRIMARY].merge_windows:
            # A variant's changes name the windows as they are after the merge.
            plan[name] = validate(Study, merged(_inherited(plan[PRIMARY]), override), source)
        else:
            plan[name] = validate(Study, _overridden(shared, override), source, path.parent)
        if plan[name].unit != plan[PRIMARY].unit:
            raise SccsError(f"{source}: data.time_unit belongs to the whole study. Remove it here.")
        if spark_settings(plan[name]) != spark_settings(plan[PRIMARY]):
            raise SccsError(
                f"{source}: data.engine, connection_variable and only_cases belong to the whole "
                "study. Remove them here."
            )
        if plan[name].data.place != plan[PRIMARY].data.place:
            raise SccsError(
                f"{source}: all analyses share one extraction from one database. Change no more "
                "of data.database than condition_table, drug_table and deaths, or give it a study "
                "file of its own."
            )
    for name, study in plan.items():
        if study.pairs:
            check_pairs(study, str(path) if name == PRIMARY else f"{path}, analysis {name!r}")
    for number, finding in enumerate(plan[PRIMARY].headline, start=1):
        for message in unmet_by_finding(finding, plan):
            ending = "" if message.endswith("?") else "."
            raise SccsError(f"{path}, entry {number} of headline: {message}{ending}")
    return plan


def _check_override(name: str, override: Mapping[str, Any], plan: Plan, source: str) -> None:
    # The name becomes a folder, also where letter case does not tell folders apart.
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name):
        raise SccsError(f"{source}: name it with up to 60 letters, digits, _ and -.")
    if name.lower() in map(str.lower, plan):
        raise SccsError(f"{source}: another analysis has this name. Choose a new one.")
    for key in (*_STUDY_WIDE, *PRIMARY_ONLY):
        if key in override:
            raise SccsError(f"{source}: {key} belongs to the whole study. Remove it here.")


def plan_to_json(plan: Plan) -> str:
    """Every setting spelt out, defaults included."""
    return json.dumps(
        {name: study.model_dump(mode="json") for name, study in plan.items()}, indent=1
    )


def plan_from_json(text: str) -> Plan:
    """The plan as the release that stored it meant it."""
    stored = json.loads(text)
    for settings in stored.values():
        for exposure in settings["exposures"].values():
            for windows in (exposure["windows"], *exposure["windows_by_type"].values()):
                windows.update({name: _as_stored(window) for name, window in windows.items()})
    return {name: Study.model_validate(settings) for name, settings in stored.items()}


def _as_stored(written: object) -> object:
    """Only the first release stored `[-13, 0]` without a kind, and it meant a risk window."""
    if isinstance(written, list) and Window.parse(written).leads_up_to_day_0:
        return {"days": written, "kind": "risk"}
    return written


RUN, NOT_RUN = "run", "not run"
"""The statuses in `analyses.csv`."""


def _overridden(settings: Mapping[str, Any], override: Override) -> dict[str, Any]:
    return merged(without_replaced_cuts(settings, override), override)


def _inherited(study: Study) -> dict[str, Any]:
    return study.model_dump(mode="json", exclude=set(PRIMARY_ONLY))


def changed(study: Study, override: Override) -> Study:
    """Checked as a whole. The error gives the cause alone, since no file holds these keys."""
    try:
        return Study.model_validate(_overridden(_inherited(study), override))
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ").split(". ")[0]
        raise SccsError(f"{cause[0].upper()}{cause[1:]}.") from None


def with_added_analyses(plan: Plan, table: "pd.DataFrame") -> Plan:
    """The plan, and then each further analysis that the table says was run."""
    added = table[(table["status"] == RUN) & ~table["analysis"].isin(list(plan))]
    return plan | {
        name: changed(plan[PRIMARY], json.loads(changes))
        for name, changes in zip(added["analysis"], added["changes"], strict=True)
    }


def pair_plan(screen: Plan, pair: Pair) -> Plan:
    """The plan that a study file of this pair alone would have."""
    study = screen[PRIMARY]
    primary = PairStudies(study)[pair]

    def overrides(names: Iterable[str]) -> dict[str, Override]:
        return {
            name: _override(_stated(primary), _stated(PairStudies(screen[name])[pair]))
            for name in names
            if pair in pairs_of(screen[name])
        }

    # The author wrote these about the whole screen.
    author = study.author.replace(question=None, discussion=None, conclusion=None)
    report = study.report.replace(notebook=None, sections=())
    title = f"{study.title}: {pair.name}"
    primary = primary.replace(
        title=title,
        author=author,
        report=report,
        variants=study.variants,
        analyses=overrides(study.analyses),
        secondary=overrides(study.secondary),
        headline=tuple(
            finding
            for finding in study.headline
            if finding.exposure in (None, pair.exposure)
            and finding.event_type in (None, pair.outcome)
            and pair in pairs_of(screen[finding.analysis])
        ),
    )
    further = {name: changed(primary, keys) for name, keys in overrides_of(primary).items()}
    return {PRIMARY: primary} | further


def _stated(study: Study) -> dict[str, Any]:
    # In weeks or months, a key that is left out does not mean its usual default.
    in_days = study.unit is TimeUnit.DAYS
    return changed(study, {}).model_dump(mode="json", exclude_defaults=in_days)


def _override(before: dict[str, Any], after: dict[str, Any]) -> Override:
    """The keys that turn one study into another. A null removes a key."""
    return {
        key: _override(before[key], after[key])
        if isinstance(before.get(key), dict) and isinstance(after.get(key), dict)
        else after.get(key)
        for key in before | after
        if before.get(key) != after.get(key)
    }


_SCREEN_KEYS = {"pairs", "pair_reports", "calibration", "simulation", "validation", "headline"}
_FURTHER_ANALYSES = {"variants", "analyses", "secondary"}


class PairStudies:
    """Each pair's own study: the whole, less the other pairs' exposures and outcomes."""

    def __init__(self, study: Study, source: str = "The study") -> None:
        self.pairs, self._source = pairs_of(study), source
        self._paired = {pair.exposure for pair in self.pairs}
        self._settings = study.model_dump(mode="json", exclude=_SCREEN_KEYS | _FURTHER_ANALYSES)

    def __getitem__(self, pair: Pair) -> Study:
        exposures = self._exposures(pair)
        settings = self._settings | {
            "data": self._data(pair.outcome),
            "exposures": exposures,
            "population": self._population(pair.exposure)
            | ({"nesting_cohort": pair.nesting_cohort} if pair.nesting_cohort else {}),
            "covariates": self._covariates(pair.exposure),
            "scan": scan_of_pair(self._settings["scan"], pair.exposure, self._paired),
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

    def _covariates(self, exposure: str) -> dict[str, Any]:
        """An age at a paired exposure is that at each pair's own."""
        return {
            name: bands | ({"age_at": exposure} if bands["age_at"] in self._paired else {})
            for name, bands in self._settings["covariates"].items()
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
