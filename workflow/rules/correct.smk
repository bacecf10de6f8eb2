rule correct:
    """Dark level, bad pixels, background and beam, and the checksums of the movies."""
    input:
        movies=movies,
        calibrations=calibrations_for("correct"),
    output:
        correction="work/{name}/correction.pickle",
        checksums="work/{name}/checksums.pickle",
    log:
        "logs/{name}/correct.log",
    benchmark:
        "logs/{name}/correct.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(900, per_megapixel=200),
        runtime=minutes(10, seconds_per_frame=0.01),
    params:
        dataset=config_for("correct"),
        library=library_digest("correct"),
    script:
        "../scripts/correct.py"
