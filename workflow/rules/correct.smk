rule correct:
    """Dark level, bad pixels, background and beam."""
    input:
        proof=proof("correct"),
        movies=movies,
        calibrations=calibrations_for("correct"),
    output:
        "work/{name}/correction.step",
    log:
        "logs/{name}/correct.log",
    benchmark:
        "logs/{name}/correct.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(900, per_megapixel=200),
        runtime=minutes(10, per_window_s=0.01, per_megapixel_s=0.1),
    params:
        dataset=config_for("correct"),
        paths=paths_named,
        code=code("correct"),
    script:
        "../scripts/correct.py"
