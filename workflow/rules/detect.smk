rule survey:
    """Noise, angles and scale from a sample of frames; stuck particles from all of them."""
    input:
        correction=rules.correct.output.correction,
        calibrations=calibrations_for("survey"),
    output:
        "work/{name}/survey.pickle",
    log:
        "logs/{name}/survey.log",
    benchmark:
        "logs/{name}/survey.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(900, per_megapixel=1500),
        runtime=minutes(20, seconds_per_frame=0.02),
    params:
        dataset=config_for("survey"),
        library=library_digest("survey"),
    script:
        "../scripts/survey.py"


rule locate:
    """Moving particles in a chunk of frames."""
    input:
        survey=rules.survey.output[0],
    output:
        "work/{name}/locate-{start}-{stop}.pickle",
    log:
        "logs/{name}/locate-{start}-{stop}.log",
    benchmark:
        "logs/{name}/locate-{start}-{stop}.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(600, per_megapixel=1000),
        runtime=minutes(5, seconds_per_frame=0.3),
    params:
        library=library_digest("survey"),
    script:
        "../scripts/locate.py"


rule link:
    """Tracks from the particles located, and what all frames share."""
    input:
        survey=rules.survey.output[0],
        spots=chunks("locate"),
    output:
        "work/{name}/plan.pickle",
    log:
        "logs/{name}/link.log",
    benchmark:
        "logs/{name}/link.tsv"
    priority: urgency
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(600, per_frame=0.02),
        runtime=minutes(10, seconds_per_frame=0.01),
    params:
        library=library_digest("survey"),
    script:
        "../scripts/link.py"
