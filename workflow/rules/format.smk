rule plan:
    """Spell out the settings on which one part of the study depends."""
    input:
        admission=trail.admission("plans/{part}"),
    output:
        study_paths.plan(),
    log:
        study_paths.log("plans/{part}.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: reading the study file"
    shell:
        checked("audit.plan {log:q} {input.admission:q} {output:q}")


rule extract:
    """Read from a database or through Spark, once, what any of the study's analyses needs."""
    input:
        plan=study_paths.plan(EXTRACT),
        admission=trail.admission("extract"),
    output:
        extract=directory(study_paths.extract),
        record=study_paths.released(EXTRACTION_RECORD),
    log:
        study_paths.log("extract.log"),
    resources:
        **project.needs("extract"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: extracting the cases"
    shell:
        checked("fits.extract {log:q} {input.plan:q} {output.extract:q} {output.record:q}")


rule format:
    """Check the data, and cut each case's time into cells."""
    input:
        plan=paths.plan("{analysis}"),
        extract=project.extract,
        admission=trail.admission("{pair}analyses/{analysis}/format"),
    output:
        data=paths.data,
        counts=paths.stage("counts"),
    log:
        paths.stage_log("format"),
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: formatting the data"
    shell:
        checked("fits.format {log:q} {input.plan:q} {output.data:q} {output.counts:q} {input.extract:q}")


rule export_intervals:
    input:
        data=paths.data,
        admission=trail.admission("{pair}analyses/{analysis}/intervals"),
    output:
        paths.patient_level("intervals.csv"),
    log:
        paths.stage_log("intervals"),
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: exporting the intervals"
    shell:
        checked("fits.intervals {log:q} {input.data:q} {output:q}")
