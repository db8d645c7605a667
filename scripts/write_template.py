"""Write notebooks/report.qmd, the template of the standard layout, from the list of its parts."""

from sccs_core.report.layouts import layout
from sccs_core.report.notebook.template import template
from sccs_core.resources import NOTEBOOKS

(NOTEBOOKS / "report.qmd").write_text(template(layout()), "utf-8", newline="\n")
