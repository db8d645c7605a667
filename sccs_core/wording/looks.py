"""The looks of sequential monitoring as columns of text, for the terminal and the report."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from sccs_core.wording import numbers

Columns = dict[str, list[str]]


def look_columns(looks: pd.DataFrame) -> tuple[Columns, Columns]:
    """The texts and the numbers. A column that is withheld altogether is empty."""

    def shown(column: str, as_text: Callable[[Any], str]) -> list[str]:
        values = looks[column]
        return [as_text(value) if values.notna().any() else "" for value in values]

    texts = {
        "Look": shown("look", str),
        "Data as of": shown("as_of", str),
        "Decision": shown("decision", str.capitalize),
    }
    return texts, {
        "Events": shown("events", numbers.whole),
        "In risk window": shown("risk_events", numbers.whole),
        "Expected": shown("expected", lambda value: numbers.fixed(value, 1)),
        "Boundary": shown("boundary", numbers.whole),
        "RI": shown("ri", numbers.ratio),
        "LLR": shown("llr", numbers.fixed),
        "Alpha spent": shown("alpha_spent", lambda value: numbers.fixed(value, 4)),
    }
