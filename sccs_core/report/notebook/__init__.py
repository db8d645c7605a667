"""The report's notebook: the template, and how a notebook is read and run."""

# In the kernel of a run, these environment variables name its plan and its results.
PLAN_VARIABLE, RESULTS_VARIABLE = "_SCCS_REPORT_PLAN", "_SCCS_REPORT_RESULTS"
# The key of our own entries in the metadata of a notebook and of its cells.
METADATA = "sccs"
# The types of output that hold a DataFrame as Markdown, and the values of a paragraph's code.
TABLE_TYPE, VALUES_TYPE = "text/vnd.sccs.table", "application/vnd.sccs.values+json"
