# The ledger and the manifest are no rule's declared output, so Snakemake never removes them.
rule open_run:
    """Hold the plan to its lock, and enter the run in the ledger. Every other job waits for it."""
    input:
        trail.planned_run,
    output:
        study_paths.admission,
    log:
        study_paths.log("open_run.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: opening the audit trail"
    shell:
        "{params.step:q} audit.open_run {log:q} {output:q}"


rule seal:
    """Write the manifest, if each result was made from today's plan, data and code."""
    input:
        results=project.results_to_seal,
        admission=study_paths.admission,
    output:
        study_paths.seal("{target,reports|tables}"),
    log:
        study_paths.log("seal-{target}.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: sealing the results"
    shell:
        "{params.step:q} audit.seal {log:q} {output:q} {input.results:q}"
