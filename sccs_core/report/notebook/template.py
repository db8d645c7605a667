"""The default report as a Quarto document, which is also the notebook that runs by default."""

import json
from collections.abc import Iterator, Sequence

from sccs_core.report.markdown import blocks
from sccs_core.report.outline import heading_of, markdown_of
from sccs_core.report.parts import Part

_OPENING = """\
---
jupyter: python3
execute:
  echo: false
---

<!--
This document is the report. Name it under `report.notebook` in the study file, and `sccs run`
renders it as HTML, PDF and Word. A change to it fits no model again.

Write Markdown anywhere, and move or delete any part. A heading disappears if its part does not
apply to the study and you have written nothing under it. Keep each heading's {#id}, since links
lead there. In a cell of your own, `report.table("estimates")` is a DataFrame of released results.
Start the cell with `#| label: fig-NAME` and `#| fig-cap: TEXT`, or with `tbl-` for a table, and
refer to it as @fig-NAME. Cite a work of `report.bibliography` as [@key].
-->

```{python}
#| tags: [parameters]
# Where to find the results while you write. A run puts its own folder here.
results = RESULTS
```

```{python}
from sccs_core import Report

report = Report(results)
```"""


def template(parts: Sequence[Part], results: str = "results/study") -> str:
    opening = _OPENING.replace("RESULTS", json.dumps(results, ensure_ascii=False))
    return blocks(opening, *(text for part in parts for text in _written(part))) + "\n"


def _written(part: Part) -> Iterator[str]:
    if part.heading:
        yield from (markdown_of([heading_of(part)]), part.prose)
    if part.writer.startswith("author."):
        yield f"<!-- Write this in place of the cell, or as `{part.writer}` in the study file. -->"
    if part.writer:
        yield f'```{{python}}\nreport.show("{part.name}")\n```'
