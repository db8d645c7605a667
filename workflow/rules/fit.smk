rule fit_each_type:
    """Each event type alone. The fits take milliseconds, so they share a job."""
    input:
        paths.patient_level("formatted.pickle"),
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
        "{params.step:q} fit_each_type {log:q} {input:q} {output:q}"


rule fit_all_types:
    """The models of the concatenated types, and the tests between them."""
    input:
        paths.patient_level("formatted.pickle"),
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
        "{params.step:q} fit_all_types {log:q} {input:q} {output:q}"


rule fit_pairs:
    """A share of the exposure-outcome pairs, each with its own model and diagnostics."""
    input:
        plan=project.checks_plan,
        extract=project.extract,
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
        "{params.step:q} fit_pairs {log:q} {input.plan:q} {output:q} {input.extract:q}"


rule write_tables:
    input:
        plan=project.report_plan,
        lock=project.lock,
        stages=project.stages,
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
        "{params.step:q} tables {log:q} {input.plan:q} {input.lock:q} {params.folder:q} "
        "{input.stages:q}"
