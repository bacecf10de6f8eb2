# The steps of an experiment that `scans`, in place of survey, locate, link, fit and analyse.


rule measure:
    """The noise and the pattern, from a sample of the movie."""
    input:
        proof=proof("measure"),
        correction=rules.correct.output[0],
        calibrations=calibrations_for("survey"),
    output:
        "work/{name}/instrument.step",
    log:
        "logs/{name}/measure.log",
    benchmark:
        "logs/{name}/measure.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(900, per_searched_megapixel=50_000),
        runtime=minutes(30),
    params:
        dataset=config_for("survey"),
        code=code("analyse"),
    script:
        "../scripts/measure.py"


rule scan:
    """The events in a chunk of frames."""
    input:
        proof=proof("scan"),
        instrument=rules.measure.output[0],
        calibrations=calibrations_for("survey"),
    output:
        "work/{name}/scan-{start}-{stop}.step",
    log:
        "logs/{name}/scan-{start}-{stop}.log",
    benchmark:
        "logs/{name}/scan-{start}-{stop}.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(700, per_searched_megapixel=40_000),
        runtime=minutes(10, per_searched_megapixel_s=3),
    params:
        dataset=config_for("survey"),
        code=code("analyse"),
    script:
        "../scripts/scan.py"


# A rule's outputs are fixed, so each set of tables has a rule of its own.
for place, suffix, names in PLACES:
    for tables in sorted({DATASETS[name].experiment.tables for name in scanning(names)}):

        rule:
            """Species and masses, and the tables and draws of a dataset."""
            name:
                conclude_rule(tables, suffix)
            input:
                proof=proof(conclude_rule(tables, suffix)),
                instrument=rules.measure.output[0],
                scans=chunks("scan"),
                calibrations=calibrations_for("analyse"),
            output:
                [shown(f"{place}/{{name}}/{t}.csv", f"{t}_table", dataset_name) for t in tables],
                frames=f"{place}/{{name}}/frames.csv",
                summary=shown(f"{place}/{{name}}/summary.csv", "summary", dataset_name),
                posterior=f"{place}/{{name}}/posterior.nc",
                warnings=f"{place}/{{name}}/warnings.txt",
            log:
                "logs/{name}/conclude.log",
            benchmark:
                "logs/{name}/conclude.tsv"
            wildcard_constraints:
                name=any_of(n for n in scanning(names) if DATASETS[n].experiment.tables == tables),
            priority: urgency
            conda:
                "../../envs/environment.yaml"
            resources:
                mem_mb=memory_mb(1200),
                runtime=minutes(20),
            params:
                dataset=config_for("analyse"),
                paths=paths_named,
                code=code("analyse"),
                simulated=lambda wildcards: dataset_name(wildcards) in SIMULATED,
            script:
                "../scripts/conclude.py"
