"""Limits on what a study file may ask for. Beyond them, a fit would not end."""

from collections.abc import Sized

from pydantic import BeforeValidator

MAX_CUTS = 10_000
MAX_WINDOWS = 1_000
FEWER_CUTS = "Use fewer groups, or curve: spline in their place"


def at_most(limit: int, noun: str, cure: str) -> BeforeValidator:
    """Counts a list or mapping before any of its entries is read."""

    def check(entries: object) -> object:
        if isinstance(entries, Sized) and not isinstance(entries, str) and len(entries) > limit:
            raise ValueError(
                f"there are {len(entries):,} {noun}, and the limit is {limit:,}. {cure}"
            )
        return entries

    return BeforeValidator(check)
