rule notebook:
    """Papermill runs the notebook, which shows the stored tables and draws the figures."""
    input:
        plan=paths.plan(REPORT_PLAN),
        tables=paths.tables,
        admission=trail.admission("{pair}notebook"),
    output:
        figures=directory(paths.released("figures")),
        notebook=paths.work("report.ipynb"),
    log:
        paths.log("notebook.log"),
    resources:
        **project.needs("report"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: running the notebook"
    shell:
        checked("report.notebook {log:q} {input.plan:q} {output.figures:q} {output.notebook:q}")


rule render:
    input:
        plan=paths.plan(REPORT_PLAN),
        notebook=paths.work("report.ipynb"),
        figures=paths.released("figures"),
        admission=trail.admission("{pair}render"),
    output:
        reports=paths.reports(project.formats),
        record=paths.released("audit/renderer.json"),
    log:
        paths.log("render.log"),
    resources:
        **project.needs("report"),
    params:
        step=STEP,
        # As for `step`. The audit trail sees a change of the renderer.
        renderer=lambda wildcards, output: project.renderer,
    message:
        "{wildcards.study}: rendering the report"
    shell:
        checked(
            "report.render {log:q} {input.plan:q} {input.notebook:q} {input.figures:q} "
            "{params.renderer:q} {output.record:q} {output.reports:q}"
        )


rule index:
    """One page that lists the studies, with their estimates and concerns."""
    input:
        plans=project.report_plans(),
        reports=project.reports(with_pairs=False),
        tables=project.tables(),
        seals=project.seals("reports"),
    output:
        index.page,
        index.stamp,
    log:
        project.results / "_logs" / f"{INDEX}.log",
    localrule: True
    params:
        step=STEP,
    message:
        "writing the index"
    shell:
        "{params.step:q} report.index {log:q} {output:q} {input.plans:q} {input.reports:q}"
