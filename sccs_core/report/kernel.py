"""What a run sets up in the kernel, so that an author's plots and tables suit every format."""

import html
import io
import random
from collections.abc import Iterable
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import publish_display_data
from matplotlib.figure import Figure
from matplotlib.text import Text

from sccs_core.report.figures import style
from sccs_core.report.markdown import literal, printable
from sccs_core.report.notebook import TABLE_TYPE, VALUES_TYPE
from sccs_core.report.public import Report
from sccs_core.results.tables import written_tables


def prepare() -> Report:
    report = Report()
    shell: Any = get_ipython()
    shell.run_line_magic("matplotlib", "inline")
    mpl.rcParams.update(style.SETTINGS | {"figure.figsize": (style.WIDTH, 3.4)})  # type: ignore[arg-type]
    pd.set_option("styler.format.escape", "html", "display.width", 100, "display.max_columns", None)
    # A plot with jitter has to come out the same when a reviewer draws it again.
    random.seed(1)
    np.random.seed(1)
    texts = {
        text
        for name in written_tables()
        for _, column in report.table(name).items()
        if column.dtype == "str"
        for text in column.unique()
    }
    formatter = shell.display_formatter.mimebundle_formatter
    formatter.for_type(Figure, partial(_figure, {text for text in texts if "$" in text}))
    formatter.for_type_by_name("pandas.io.formats.style", "Styler", partial(_styled, texts))
    formatter.for_type(pd.DataFrame, lambda table: {TABLE_TYPE: _pipe_table(table)})
    formatter.for_type(pd.Series, lambda values: {TABLE_TYPE: _pipe_table(values.to_frame())})
    return report


def inline(*values: object) -> None:
    """The values of the code within a cell's prose."""
    publish_display_data({VALUES_TYPE: [literal(value) for value in values]})  # type: ignore[no-untyped-call]


def _figure(texts_of_data: Iterable[str], figure: Figure) -> dict[str, str]:
    """Dollar signs set maths, as a log axis needs, except in a text from the data."""
    figure.draw_without_rendering()
    for label in figure.findobj(Text):
        if not any(text in label.get_text() for text in texts_of_data):
            label.set_parse_math(True)
    drawing = io.StringIO()
    # The author may have chosen a style, which resets these.
    with mpl.rc_context({"svg.hashsalt": "sccs", "svg.fonttype": "none"}):
        metadata = {"Date": None, "Creator": None}
        figure.savefig(drawing, format="svg", bbox_inches="tight", metadata=metadata)
    return {"image/svg+xml": printable(drawing.getvalue())}


def _styled(texts_of_data: Iterable[str], styler: Any) -> dict[str, str]:
    """pandas escapes a styled table's cells, but not its headings or its index."""
    page = styler.to_html()
    for text in texts_of_data:
        if "<" in text or "&" in text:
            page = page.replace(f">{text}</th>", f">{html.escape(text)}</th>")
    return {"text/html": page}


def _pipe_table(table: pd.DataFrame) -> str:
    """Every row and column, as text. An index that only numbers the rows is left out."""
    index = table.index
    columns: list[tuple[Any, Any]] = list(table.items())
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        levels = [(name, index.get_level_values(at)) for at, name in enumerate(index.names)]
        columns = [(name or "", pd.Series(values)) for name, values in levels] + columns
    cells = []
    for name, values in columns:
        words = ", ".join(filter(None, map(str, name))) if isinstance(name, tuple) else name
        is_number = values.dtype.kind in "iuf"
        cells.append([literal(words), "--:" if is_number else ":--", *map(literal, _texts(values))])
    return "\n".join("| " + " | ".join(row) + " |" for row in zip(*cells, strict=True))


def _texts(values: "pd.Series[Any]") -> list[str]:
    """Numbers keep the author's rounding, up to four decimals. Others get at least three digits."""
    if values.dtype.kind == "M":
        values = values.astype(str)
    if values.dtype.kind != "f":
        blanks = values.isna()
        return ["" if blank else str(value) for value, blank in zip(values, blanks, strict=True)]
    numbers = values.to_numpy(float, na_value=np.nan)
    finite = numbers[np.isfinite(numbers)]
    places = next((n for n in range(5) if (finite.round(n) == finite).all()), None)

    def text(number: float) -> str:
        if np.isnan(number):
            return ""
        if places is not None:
            return f"{number:.{places}f}"
        return f"{number:#.3g}" if 0 < abs(number) < 1 else f"{number:.2f}"

    return list(map(text, numbers))
