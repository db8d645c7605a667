rule notebook:
    """Papermill runs the notebook, which shows the stored tables and draws the figures."""
    input:
        plan=project.report_plan,
        tables=paths.tables,
    output:
        figures=directory(paths.released("figures")),
        notebook=paths.work("report.ipynb"),
    log:
        paths.log("notebook.log"),
    params:
        step=STEP,
    message:
        "{wildcards.study}: running the notebook"
    shell:
        "{params.step:q} notebook {log:q} {input.plan:q} {output.figures:q} {output.notebook:q}"


rule render:
    input:
        plan=project.report_plan,
        notebook=paths.work("report.ipynb"),
        figures=paths.released("figures"),
    output:
        report=paths.released("report.html"),
        record=paths.released("audit/renderer.json"),
    log:
        paths.log("render.log"),
    params:
        step=STEP,
        renderer=project.renderer,
    message:
        "{wildcards.study}: rendering the report"
    shell:
        "{params.step:q} render {log:q} {input:q} {params.renderer:q} {output:q}"
