rule plan:
    """Spell out the settings. The file's name changes with them, the data and the code."""
    input:
        ancient(project.study_file),
    output:
        paths.plan(),
    log:
        paths.log("plans/{part}/{fingerprint}.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "{wildcards.study}: reading the study file"
    shell:
        "{params.step:q} plan {log:q} {input:q} {output:q}"


rule extract:
    """Read from a database, once, what any of the study's analyses needs."""
    input:
        project.extraction_plan,
    output:
        extract=directory(paths.extract),
        record=paths.released(EXTRACTION_RECORD),
    log:
        paths.log("extract.log"),
    resources:
        **needs.of("extract"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: extracting the cases from the database"
    shell:
        "{params.step:q} extract {log:q} {input:q} {output.extract:q} {output.record:q}"


rule format:
    """Check the data, and cut each case's time into cells."""
    input:
        plan=project.analysis_plan,
        extract=project.extract,
    output:
        data=paths.patient_level("formatted.pickle"),
        counts=paths.stage("counts"),
    log:
        paths.stage_log("format"),
    resources:
        **needs.of("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: formatting the data"
    shell:
        "{params.step:q} format {log:q} {input.plan:q} {output.data:q} {output.counts:q} "
        "{input.extract:q}"


rule export_intervals:
    input:
        paths.patient_level("formatted.pickle"),
    output:
        paths.patient_level("intervals.csv"),
    log:
        paths.stage_log("intervals"),
    resources:
        **needs.of("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}, {wildcards.analysis}: exporting the intervals"
    shell:
        "{params.step:q} intervals {log:q} {input:q} {output:q}"
