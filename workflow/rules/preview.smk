for place, suffix, names in PLACES:

    rule:
        """A few frames, raw and corrected, with the particles found and their crops."""
        name:
            f"preview_dataset{suffix}"
        input:
            proof=proof(f"preview_dataset{suffix}"),
            survey=rules.survey.output[0],
        output:
            shown(f"{place}/{{name}}/preview.png", "preview", dataset_name),
        log:
            "logs/{name}/preview.log",
        benchmark:
            "logs/{name}/preview.tsv"
        wildcard_constraints:
            name=any_of(scanning(names, False)),
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(800, per_megapixel=1000),
            runtime=minutes(10),
        params:
            dataset=config_for("survey"),
            simulated=lambda wildcards: dataset_name(wildcards) in SIMULATED,
            code=code("preview"),
        script:
            "../scripts/preview.py"

    rule:
        """The noise and the pattern, and the events of a stretch of the movie."""
        name:
            f"preview_scan{suffix}"
        input:
            proof=proof(f"preview_scan{suffix}"),
            instrument=rules.measure.output[0],
            calibrations=calibrations_for("survey"),
        output:
            shown(f"{place}/{{name}}/preview.png", "preview_scan", dataset_name),
        log:
            "logs/{name}/preview.log",
        benchmark:
            "logs/{name}/preview.tsv"
        wildcard_constraints:
            name=any_of(scanning(names)),
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(800, per_searched_megapixel=40_000),
            runtime=minutes(10),
        params:
            dataset=config_for("survey"),
            simulated=lambda wildcards: dataset_name(wildcards) in SIMULATED,
            code=code("preview"),
        script:
            "../scripts/preview_scan.py"


rule preview:
    """Look before a long run."""
    input:
        [f"results/{name}/preview.png" for name in DATASETS],
