"""What `data.time_unit` changes in a study file: its defaults, and the keys that it rules out."""

from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from sccs_core.study.base import Messages, nested_values
from sccs_core.study.sections.diagnostics import Diagnostics
from sccs_core.study.sections.sensitivity import Sensitivity
from sccs_core.study.units import DAYS_IN, TimeUnit, amount_and_unit

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def with_defaults_in_unit(settings: Any) -> Any:
    """Spell out each default that is in days. Faulty settings stay, for their section to report."""
    data = settings.get("data") if isinstance(settings, dict) else None
    written = data.get("time_unit") if isinstance(data, dict) else None
    if written not in (TimeUnit.WEEKS, TimeUnit.MONTHS):
        return settings
    unit = TimeUnit(written)
    lengths = {
        name: {"days": unit.about(limits.days)}
        for name, limits in Diagnostics()
        if hasattr(limits, "days")
    }
    defaults: dict[str, Any] = {
        "diagnostics": lengths,
        "sensitivity": {"deaths_within": unit.about(Sensitivity().deaths_within)},
        "quantities": {name: {"every": unit.noun} for name in _entries(settings, "quantities")},
        "exposures": {
            name: {"dispensings": {"unit": unit.value}}
            for name, exposure in _entries(settings, "exposures").items()
            if (supply := _entries(exposure, "dispensings")) and not supply.get("unit_column")
        },
    }
    if settings.get("age") is not None:
        defaults["age"] = {"unit": unit.value}
    return _filled(_with_calendar_steps(settings, unit), defaults)


def _with_calendar_steps(settings: dict[str, Any], unit: TimeUnit) -> dict[str, Any]:
    """A length like `4 weeks` becomes a number of steps, if it is a whole one."""
    calendar = _entries(settings, "calendar")
    with suppress(ValueError):
        amount, of_unit = amount_and_unit(str(calendar.get("every")))
        if (steps := amount * DAYS_IN[of_unit] / unit.days).is_integer():
            return settings | {"calendar": calendar | {"every": int(steps)}}
    return settings


def _entries(settings: Any, key: str) -> dict[str, Any]:
    entries = settings.get(key) if isinstance(settings, dict) else None
    return entries if isinstance(entries, dict) else {}


def _filled(written: Any, default: Any) -> Any:
    if not (isinstance(written, dict) and isinstance(default, dict)):
        return default if written is None else written
    return written | {key: _filled(written.get(key), value) for key, value in default.items()}


def unmet_unit_conditions(study: "Study") -> Messages:
    unit = study.unit
    stated = f"data.time_unit is {unit}"
    for name, quantity in study.quantities.items():
        if quantity.every != unit.noun and (unit, quantity.every) != (TimeUnit.DAYS, "week"):
            yield (
                f"quantities.{name}.every is {quantity.every}, and {stated}. Give a value for "
                f"each {unit.noun}, and remove every"
            )
    if unit is TimeUnit.DAYS:
        return
    needs_dates = {
        "season": study.season,
        "data.heaped_dates": study.data.heaped_dates != "keep",
        "data.partial_dates": study.data.partial_dates != "stop",
    }
    for key in (key for key, is_set in needs_dates.items() if is_set):
        cure = f"Use calendar.cuts, with the numbers of {unit}" if key == "season" else "Remove it"
        yield f"{key} needs dates, and {stated}. {cure}"
    for name, curve in study.time_curves.items():
        if curve.kind == "monthly":
            yield f"{name}.curve: monthly needs dates, and {stated}. Use curve: spline"
    for key in ("population", "calendar", "covariates"):
        for day in nested_values(getattr(study, key)):
            if isinstance(day, date):
                yield f"{key} has the date {day}, and {stated}. Write the {unit.noun}'s number"
                break
    if study.simulation:
        yield f"simulation draws single days, and {stated}. Simulate the study in days"
    if span := study.population.naive_period:
        amount, span_unit = amount_and_unit(span)
        if amount and not unit.steps(amount, span_unit):
            yield f"population.naive_period rounds to 0 {unit}. Give 1 {unit.noun} or more"
    if study.calendar and isinstance(study.calendar.every, str):
        yield (
            f"calendar.every is {study.calendar.every}, and {stated}. Give a whole number of {unit}"
        )
    if age := study.age:
        numbers = (*age.cuts, *filter(None, (age.every, age.first)))
        if age.every and age.every * DAYS_IN[age.unit] < unit.days:
            yield f"age.every is less than a {unit.noun}, and {stated}. Give a wider step"
        elif age.unit == unit.value and not all(float(cut).is_integer() for cut in numbers):
            yield f"age.cuts in {unit} are whole numbers. For other units, add unit: years"
        elif any(first == second for first, second in pairwise(age.cut_steps(unit))):
            yield f"two of age.cuts fall in the same {unit.noun}. Remove one"
