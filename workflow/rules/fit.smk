rule fit:
    """The posterior of each particle in a chunk of frames."""
    input:
        proof=proof("fit"),
        plan=plan_step,
        calibrations=calibrations_for("fit"),
    output:
        "work/{name}/fit-{start}-{stop}.step",
    log:
        "logs/{name}/fit-{start}-{stop}.log",
    benchmark:
        "logs/{name}/fit-{start}-{stop}.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1200, per_megapixel=1000),
        runtime=minutes(15, per_window_s=1, per_megapixel_s=0.2, samples=True),
    params:
        dataset=config_for("fit"),
        code=code("fit"),
    script:
        "../scripts/fit.py"
