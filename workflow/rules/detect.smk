rule survey:
    """Noise, angles and scale from a sample of frames; stuck particles from all of them."""
    input:
        proof=proof("survey"),
        correction=rules.correct.output[0],
        calibrations=calibrations_for("survey"),
    output:
        "work/{name}/survey.step",
    log:
        "logs/{name}/survey.log",
    benchmark:
        "logs/{name}/survey.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(900, per_megapixel=1500),
        runtime=survey_minutes,
    params:
        links=survey_links,
        dataset=config_for("survey"),
        code=code("survey"),
    script:
        "../scripts/survey.py"


rule locate:
    """Moving particles in a chunk of frames."""
    input:
        proof=proof("locate"),
        survey=rules.survey.output[0],
    output:
        "work/{name}/locate-{start}-{stop}.step",
    log:
        "logs/{name}/locate-{start}-{stop}.log",
    benchmark:
        "logs/{name}/locate-{start}-{stop}.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(600, per_megapixel=1000),
        runtime=locate_minutes,
    params:
        dataset=config_for("survey"),
        code=code("survey"),
    script:
        "../scripts/locate.py"


rule link:
    """Tracks from the particles located, and what all frames share."""
    input:
        proof=proof("link"),
        survey=rules.survey.output[0],
        spots=chunks("locate"),
    output:
        "work/{name}/plan.step",
    log:
        "logs/{name}/link.log",
    benchmark:
        "logs/{name}/link.tsv"
    priority: urgency
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(600, per_window=0.02),
        runtime=minutes(10, per_window_s=0.01),
    params:
        dataset=config_for("survey"),
        code=code("survey"),
    script:
        "../scripts/link.py"
