rule fit_each_type:
    """Each event type alone. The fits take milliseconds, so they share a job."""
    input:
        data=paths.patient_level("formatted.pickle"),
        admission=trail.admission("analyses/{analysis}/fit_each_type"),
    output:
        paths.stage("each_type"),
    log:
        paths.stage_log("fit_each_type"),
    resources:
        **needs.of("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: fitting each event type"
    shell:
        checked("fit_each_type {log:q} {input.data:q} {output:q}")


rule fit_all_types:
    """The models of the concatenated types, and the tests between them."""
    input:
        data=paths.patient_level("formatted.pickle"),
        admission=trail.admission("analyses/{analysis}/fit_all_types"),
    output:
        paths.stage("all_types"),
    log:
        paths.stage_log("fit_all_types"),
    resources:
        **needs.of("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: fitting all events together"
    shell:
        checked("fit_all_types {log:q} {input.data:q} {output:q}")


rule fit_pairs:
    """A share of the exposure-outcome pairs, each with its own model and diagnostics."""
    input:
        plan=paths.plan(CHECKS_PLAN),
        extract=project.extract,
        admission=trail.admission("pairs-{job}"),
    output:
        paths.check("pairs-{job,[0-9]+}"),
    log:
        paths.log("pairs-{job}.log"),
    resources:
        **needs.of("pairs"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: fitting the pairs, part {wildcards.job}"
    shell:
        checked("fit_pairs {log:q} {input.plan:q} {output:q} {input.extract:q}")


rule write_tables:
    input:
        plan=paths.plan(REPORT_PLAN),
        lock=paths.plan(LOCK),
        stages=project.stages,
        admission=trail.admission("tables"),
    output:
        paths.tables,
    log:
        paths.log("tables.log"),
    resources:
        **needs.of("report"),
    params:
        step=STEP,
        folder=subpath(output[0], parent=True),
    message:
        "{wildcards.study}: writing the tables"
    shell:
        checked("tables {log:q} {input.plan:q} {input.lock:q} {params.folder:q} {input.stages:q}")
