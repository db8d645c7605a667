# Run `snakemake --cores all` here. The rules come with the installed sccs-core.
from snakemake.utils import min_version

from sccs_core.resources import WORKFLOW

min_version("9.27")


configfile: "config/config.yaml"


include: WORKFLOW


# The other named targets are `tables`, `intervals` and `validation`.
rule all:
    input:
        rules.reports.input,
    default_target: True
