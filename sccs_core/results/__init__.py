"""The result tables: their columns, their files and their rules for release.

To find where a value is withheld, look up its table in `tables/`. Each declaration there has the
table's rule for blinding and its rule for small counts. `release/` applies those rules,
`small_counts/` works out which counts must be hidden, and `storage` writes and reads the files.
"""
