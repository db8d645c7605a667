"""The sections of the report. Each shows stored results as Markdown, and fits nothing."""
