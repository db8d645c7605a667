rule fit_each_type:
    """Each event type alone. The fits take milliseconds, so they share a job."""
    input:
        data=paths.data,
        admission=trail.admission("{pair}analyses/{analysis}/fit_each_type"),
    output:
        paths.stage("each_type"),
    log:
        paths.stage_log("fit_each_type"),
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: fitting each event type"
    shell:
        checked("fits.fit_each_type {log:q} {input.data:q} {output:q}")


rule fit_all_types:
    """The models of the concatenated types, and the tests between them."""
    input:
        data=paths.data,
        admission=trail.admission("{pair}analyses/{analysis}/fit_all_types"),
    output:
        paths.stage("all_types"),
    log:
        paths.stage_log("fit_all_types"),
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: fitting all events together"
    shell:
        checked("fits.fit_all_types {log:q} {input.data:q} {output:q}")


rule fit_pairs:
    """A share of the exposure-outcome pairs, each with its own model and diagnostics."""
    input:
        plan=study_paths.plan(CHECKS_PLAN),
        extract=project.extract,
        admission=trail.admission("pairs-{job}"),
    output:
        study_paths.check("pairs-{job,[0-9]+}"),
    log:
        study_paths.log("pairs-{job}.log"),
    resources:
        **project.needs("pairs"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: fitting the pairs, part {wildcards.job}"
    shell:
        checked("checks.fit_pairs {log:q} {input.plan:q} {output:q} {input.extract:q}")


rule write_tables:
    input:
        plan=study_paths.plan(REPORT_PLAN),
        lock=study_paths.plan(LOCK),
        stages=project.stages,
        admission=trail.admission("tables"),
    output:
        study_paths.tables,
    log:
        study_paths.log("tables.log"),
    resources:
        **project.needs("report"),
    params:
        step=STEP,
        folder=subpath(output[0], parent=True),
    message:
        "{wildcards.study}: writing the tables"
    shell:
        checked("report.tables {log:q} {input.plan:q} {input.lock:q} {params.folder:q} {input.stages:q}")


rule write_pair_tables:
    """A pair shows nothing that its screen withholds, so it waits for the screen's tables."""
    input:
        plan=study_paths.plan(REPORT_PLAN),
        lock=study_paths.plan(LOCK),
        screen=study_paths.tables,
        stages=project.stages,
        admission=trail.admission("{pair}tables"),
    output:
        paths.tables,
    log:
        paths.log("tables.log"),
    wildcard_constraints:
        pair="pairs/[^/]+/",
    resources:
        **project.needs("report"),
    params:
        step=STEP,
        folder=subpath(output[0], parent=True),
    message:
        "{wildcards.study}: writing the tables of {wildcards.pair}"
    shell:
        checked(
            "report.pair_tables {log:q} {input.plan:q} {input.lock:q} {params.folder:q} "
            "{input.stages:q}"
        )
