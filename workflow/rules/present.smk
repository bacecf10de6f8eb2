from iscat_bayes.report.captions import read_captions

CAPTIONS = read_captions(ROOT / "workflow" / "report")

# A rule's outputs are fixed, so each set of figures has a rule of its own.
for place, suffix, names in PLACES:
    for figures in sorted({figure_names(DATASETS[name]) for name in names}):

        rule:
            """A dataset's figures."""
            name:
                figures_rule(figures, suffix)
            input:
                proof=proof(figures_rule(figures, suffix)),
                results=results_in(place),
            output:
                [shown(f"{place}/{{name}}/{f}.png", f, dataset_name) for f in figures],
                [f"{place}/{{name}}/{figure}.pdf" for figure in figures],
            log:
                "logs/{name}/figures.log",
            benchmark:
                "logs/{name}/figures.tsv"
            wildcard_constraints:
                name=any_of(name for name in names if figure_names(DATASETS[name]) == figures),
            priority: 1
            conda:
                "../../envs/environment.yaml"
            resources:
                mem_mb=memory_mb(800, per_window=0.01),
                runtime=minutes(15),
            params:
                code=code("figures"),
            script:
                "../scripts/figures.py"


rule model_figures:
    """The paper's illustrations of the model."""
    input:
        proof=proof("model_figures"),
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
        code=code("figures"),
    script:
        "../scripts/model_figures.py"


rule page:
    """Everything on one page that opens offline."""
    input:
        proof=proof("page"),
        posteriors=stored_results(DATASETS, ["posterior.nc"]),
        results=stored_results(DATASETS),
        figures=[path for name in DATASETS for path in figure_files(name)],
        truth=["results/truth.csv"] if SIMULATED else [],
        paper=["results/paper.csv"] if COMPARED else [],
    output:
        shown("results/report.html", "page", "Overview"),
    log:
        "logs/page.log",
    benchmark:
        "logs/page.tsv"
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1500),
        runtime=minutes(15),
    params:
        datasets=list(DATASETS),
        compared=COMPARED,
        captions=CAPTIONS,
        code=code("page"),
    script:
        "../scripts/page.py"
