"""The template's prose: Markdown that holds for every study, and which its author can edit."""

DESIGN = """\
Only people who had an event are studied, and each is their own control. So nothing that stays
fixed for a person, such as sex or genes, can confound the result."""

SECONDARY = """\
A secondary analysis answers a further question, so it gets no verdict on whether it agrees with
the primary one. The checks of the assumptions, the sensitivity analyses and the cross-check are of
the primary analysis alone."""

EVENT_TIMING = """\
An effect of exposure appears as more or fewer events than expected after exposure starts."""

ASSUMPTIONS = """\
A check of an assumption can find a fault, but cannot prove that there is none. Confounders that
vary over time and are not in the model can still bias the estimates, in either direction."""

SENSITIVITY = """\
Each sensitivity analysis repeats the primary one with a choice or an assumption changed, to show
whether a finding depends on it."""

CALIBRATION = """\
A negative control is a pair that is believed to have no effect. Where the controls' estimates
stray from 1 by more than chance allows, the design has systematic error. Calibration shifts and
widens each estimate to allow for it, on the assumption that the pair shares the biases of its
controls."""

CROSS_CHECK = """\
This is a check of the arithmetic, by two routes. Both start from the same prepared cases, so it
does not cover the preparation of the data, such as the joining of eras or supplies and the choice
of a first episode."""

PROVENANCE = """\
A run that reaches its end seals its results, in a manifest and a ledger. To see whether this
report is sealed and unchanged, give its folder to the command `sccs verify`."""
