"""The good-practice checklist, answered from the result tables and the study file."""
