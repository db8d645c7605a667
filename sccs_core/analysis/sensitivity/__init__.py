"""The sensitivity analyses: which are run, and whether the conclusion survives them.

`remedies` declares the default analyses, and `choice` picks those that a study can have. `changes`
measures how far each moves the primary estimates, and `verdicts.judge_change` gives the verdict.
"""
