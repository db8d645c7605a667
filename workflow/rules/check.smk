primary = Layout(project.results, analysis=PRIMARY)


rule diagnose:
    """Check the assumptions, and list the analyses that the data allow."""
    input:
        project.checks_plan,
        primary.patient_level("formatted.pickle"),
    output:
        paths.check("diagnostics"),
    log:
        paths.log("diagnose.log"),
    resources:
        **needs.of("checks"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: checking the assumptions"
    shell:
        "{params.step:q} diagnose {log:q} {input:q} {output:q}"


rule sensitivity:
    """A share of the default analyses and of the grid."""
    input:
        plan=project.checks_plan,
        data=primary.patient_level("formatted.pickle"),
        extract=project.extract,
    output:
        paths.check("sensitivity-{job,[0-9]+}"),
    log:
        paths.log("sensitivity-{job}.log"),
    resources:
        **needs.of("checks"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: sensitivity analyses, part {wildcards.job}"
    shell:
        "{params.step:q} sensitivity {log:q} {input.plan:q} {input.data:q} {output:q} "
        "{input.extract:q}"


rule cross_check:
    """Refit the primary model by a second route. It fails if the two disagree."""
    input:
        primary.patient_level("formatted.pickle"),
    output:
        paths.check("cross_check"),
    log:
        paths.log("cross_check.log"),
    resources:
        **needs.of("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: refitting by a second route"
    shell:
        "{params.step:q} cross_check {log:q} {input:q} {output:q}"
