"""`join`, `derive` and `where`: from a table as it was read to the table that the study uses."""
