from sccs_core.pipeline.validation_suite import ValidationSuite

suite = ValidationSuite(config)


rule validation:
    """The simulation studies, the rate experiments and their report. It fails if a criterion is not met."""
    input:
        criteria=suite.paths.released("tables/criteria.csv"),
        rates=suite.paths.released("tables/rates.csv"),
        report=suite.paths.released("report.html"),
    output:
        suite.paths.released("verdict.txt"),
    log:
        suite.paths.log("verdict.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "validation: reading the verdicts"
    shell:
        "{params.step:q} validation.validation_verdict {log:q} {input:q} {output:q}"


rule validation_plans:
    input:
        ancient(suite.study_files),
    output:
        suite.paths.work("plans/{fingerprint}.json"),
    log:
        suite.paths.log("plans/{fingerprint}.log"),
    localrule: True
    params:
        step=STEP,
    message:
        "validation: reading the study files"
    shell:
        "{params.step:q} validation.validation_plans {log:q} {output:q} {input:q}"


rule validation_replicates:
    """The folder's name changes with the study and the code."""
    input:
        ancient(suite.study_file),
    output:
        suite.paths.work("replicates/{name}/{fingerprint}/{numbers}.json"),
    log:
        suite.paths.log("replicates/{name}/{fingerprint}/{numbers}.log"),
    params:
        step=STEP,
    message:
        "validation, {wildcards.name}: replicates {wildcards.numbers}"
    shell:
        "{params.step:q} validation.validation_replicates {log:q} {input:q} {output:q}"


rule validation_tables:
    input:
        plans=suite.plans_file,
        parts=suite.parts,
    output:
        suite.paths.released("tables/performance.csv"),
        suite.paths.released("tables/criteria.csv"),
        suite.paths.released("tables/answers.csv"),
    log:
        suite.paths.log("tables.log"),
    params:
        step=STEP,
    message:
        "validation: writing the tables"
    shell:
        "{params.step:q} validation.validation_tables {log:q} {input.plans:q} {output:q} {input.parts:q}"


rule validation_experiment:
    """The folder's name changes with the code."""
    output:
        suite.paths.work("experiments/{name}/{fingerprint}/{numbers}.json"),
    log:
        suite.paths.log("experiments/{name}/{fingerprint}/{numbers}.log"),
    params:
        step=STEP,
    message:
        "validation, {wildcards.name}: replicates {wildcards.numbers}"
    shell:
        "{params.step:q} validation.validation_experiment {log:q} {output:q}"


rule validation_rates:
    """The plans' name changes with the choice of experiments."""
    input:
        plans=suite.plans_file,
        parts=suite.experiment_parts,
    output:
        suite.paths.released("tables/rates.csv"),
    log:
        suite.paths.log("rates.log"),
    params:
        step=STEP,
    message:
        "validation: writing the error rates"
    shell:
        "{params.step:q} validation.validation_rates {log:q} {output:q} {input.parts:q}"


rule validation_notebook:
    input:
        plans=suite.plans_file,
        tables=rules.validation_tables.output,
        rates=rules.validation_rates.output,
    output:
        figures=directory(suite.paths.released("figures")),
        notebook=suite.paths.work("report.ipynb"),
    log:
        suite.paths.log("notebook.log"),
    params:
        step=STEP,
    message:
        "validation: running the notebook"
    shell:
        "{params.step:q} validation.validation_notebook {log:q} {input.plans:q} {output:q}"


rule validation_render:
    input:
        rules.validation_notebook.output.notebook,
        rules.validation_notebook.output.figures,
    output:
        suite.paths.released("report.html"),
    log:
        suite.paths.log("render.log"),
    params:
        step=STEP,
        renderer=project.renderer,
    message:
        "validation: rendering the report"
    shell:
        "{params.step:q} validation.validation_render {log:q} {input:q} {params.renderer:q} {output:q}"
