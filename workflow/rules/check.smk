primary = Layout(project.results, analysis=PRIMARY, pair="{pair}")


rule diagnose:
    """Check the assumptions, and list the analyses that the data allow."""
    input:
        plan=paths.plan(CHECKS_PLAN),
        data=primary.data,
        extract=project.extract,
        admission=trail.admission("{pair}diagnose"),
    output:
        paths.check("diagnostics"),
    log:
        paths.log("diagnose.log"),
    # Long jobs start first, so that the short ones fill the cores until the end.
    priority: 2
    resources:
        **project.needs("checks"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: checking the assumptions"
    shell:
        checked("checks.diagnose {log:q} {input.plan:q} {input.data:q} {output:q} {input.extract:q}")


rule describe:
    """The characteristics of the cases. No fit depends on which columns are described."""
    input:
        plan=paths.plan(DESCRIPTION_PLAN),
        data=primary.data,
        extract=project.extract,
        admission=trail.admission("{pair}describe"),
    output:
        paths.check("description"),
    log:
        paths.log("describe.log"),
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: describing the cases"
    shell:
        checked("description.describe {log:q} {input.plan:q} {input.data:q} {output:q} {input.extract:q}")


rule sensitivity:
    """A costly default analysis, or a share of the other defaults and of the grid."""
    input:
        plan=paths.plan(CHECKS_PLAN),
        data=primary.data,
        extract=project.extract,
        admission=trail.admission("{pair}sensitivity-{job}"),
    output:
        paths.check("sensitivity-{job,[0-9a-z_]+}"),
    log:
        paths.log("sensitivity-{job}.log"),
    priority: 1
    resources:
        **project.needs("checks"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: sensitivity analyses, part {wildcards.job}"
    shell:
        checked("checks.sensitivity {log:q} {input.plan:q} {input.data:q} {output:q} {input.extract:q}")


rule cross_check:
    """Refit the primary model by a second route. It fails if the two disagree."""
    input:
        data=primary.data,
        admission=trail.admission("{pair}cross_check"),
    output:
        paths.check("cross_check"),
    log:
        paths.log("cross_check.log"),
    priority: 2
    resources:
        **project.needs("cases"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: refitting by a second route"
    shell:
        checked("checks.cross_check {log:q} {input.data:q} {output:q}")
