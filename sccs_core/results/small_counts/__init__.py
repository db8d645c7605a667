"""Which counts and analyses must be hidden, and how the rest are rounded.

`decisions` gathers the answers for one study. The rules in `results/tables/` act on them.
"""
