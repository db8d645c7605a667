# The ledger and the manifest are no rule's declared output, so Snakemake never removes them.
rule open_run:
    """Hold the plan to its lock, and enter the run in the ledger. Every other job waits for it."""
    input:
        trail.planned_run,
    output:
        paths.admission,
    log:
        paths.log("open_run.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: opening the audit trail"
    shell:
        "{params.step:q} open_run {log:q} {output:q}"


rule seal:
    """Write the manifest, if each result was made from today's plan, data and code."""
    input:
        results=project.results_to_seal,
        admission=paths.admission,
    output:
        paths.seal("{target,reports|tables}"),
    log:
        paths.log("seal-{target}.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: sealing the results"
    shell:
        "{params.step:q} seal {log:q} {output:q} {input.results:q}"
