rule fit:
    """The posterior of each particle in a chunk of frames."""
    input:
        plan=rules.link.output[0],
        calibrations=calibrations_for("fit"),
    output:
        "work/{name}/fit-{start}-{stop}.pickle",
    log:
        "logs/{name}/fit-{start}-{stop}.log",
    benchmark:
        "logs/{name}/fit-{start}-{stop}.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1200, per_megapixel=1000),
        runtime=minutes(15, seconds_per_frame=1, samples=True),
    params:
        dataset=config_for("fit"),
        library=library_digest("fit"),
    script:
        "../scripts/fit.py"
