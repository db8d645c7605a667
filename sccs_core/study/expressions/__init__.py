"""What an expression may say. These modules load sqlglot, so they are imported late."""
