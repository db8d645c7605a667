# The ledger and the manifest are no rule's output, so Snakemake never removes them.
onstart:
    trail.start(workflow.dag)


onsuccess:
    trail.end(workflow.dag, workflow.execution_settings.latency_wait)


onerror:
    trail.end(workflow.dag, workflow.execution_settings.latency_wait)


rule settle:
    """Brings the handlers about when the results are up to date and their record is not."""
    output:
        touch(paths.unsettled()),
    log:
        paths.log("settle/{fingerprint}.log"),
    localrule: True
    message:
        "{wildcards.study}: opening the audit trail"
