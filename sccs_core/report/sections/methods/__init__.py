"""The methods of the report, written from the study file."""
