from iscat_bayes.report.captions import read_captions

# A rule's outputs are fixed, so each set of figures has a rule of its own.
for figures in sorted({figure_names(dataset) for dataset in DATASETS.values()}):

    rule:
        """A dataset's figures."""
        name:
            "_".join(["figures", *(f for f in figures if f not in ("fit", "pairs"))])
        input:
            posterior="results/{name}/posterior.nc",
        output:
            [shown(f"results/{{name}}/{figure}.png", figure, "{name}") for figure in figures],
            [f"results/{{name}}/{figure}.pdf" for figure in figures],
        log:
            "logs/{name}/figures.log",
        benchmark:
            "logs/{name}/figures.tsv"
        wildcard_constraints:
            name=any_of(n for n, dataset in DATASETS.items() if figure_names(dataset) == figures),
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(800, per_frame=0.01),
            runtime=minutes(15),
        params:
            library=library_digest("figures"),
        script:
            "../scripts/figures.py"


rule model_figures:
    """The paper's illustrations of the model."""
    output:
        [shown(f"results/model/{figure}.png", figure, "Model") for figure in MODEL_FIGURES],
        [f"results/model/{figure}.pdf" for figure in MODEL_FIGURES],
    log:
        "logs/model_figures.log",
    benchmark:
        "logs/model_figures.tsv"
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(600),
        runtime=minutes(10),
    params:
        library=library_digest("figures"),
    script:
        "../scripts/model_figures.py"


rule page:
    """Everything on one page that opens offline."""
    input:
        results=[f"results/{name}/posterior.nc" for name in DATASETS],
        figures=[path for name in DATASETS for path in figure_files(name)],
        truth=["results/truth.csv"] if SIMULATED else [],
        paper=["results/paper.csv"] if COMPARED else [],
    output:
        shown("results/report.html", "page", "Overview"),
    log:
        "logs/page.log",
    benchmark:
        "logs/page.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1500),
        runtime=minutes(15),
    params:
        captions=read_captions(ROOT / "workflow" / "report"),
        library=library_digest("page"),
    script:
        "../scripts/page.py"


rule preview_dataset:
    """A few frames, raw and corrected, with the particles found and their crops."""
    input:
        survey=rules.survey.output[0],
    output:
        shown("results/{name}/preview.png", "preview", "{name}"),
    log:
        "logs/{name}/preview.log",
    benchmark:
        "logs/{name}/preview.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(800, per_megapixel=1000),
        runtime=minutes(10),
    params:
        simulated=lambda wildcards: wildcards.name in SIMULATED,
        library=library_digest("preview"),
    script:
        "../scripts/preview.py"


rule preview:
    """Look before a long run."""
    input:
        [f"results/{name}/preview.png" for name in DATASETS],
