TRIED = [s for s in SCENARIOS if s != "real_residuals" or Path(CONFIG.validation_frame).exists()]


rule trials:
    """One scenario's random experiments, by both methods."""
    input:
        proof=proof("trials"),
    output:
        "results/validation/trials/{scenario}.csv",
    log:
        "logs/validation/{scenario}.log",
    benchmark:
        "logs/validation/{scenario}.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1500),
        runtime=minutes(120),
    params:
        real_frame=lambda w: [CONFIG.validation_frame] if w.scenario == "real_residuals" else [],
        code=code("validate"),
    script:
        "../scripts/trials.py"


rule validate:
    """Do the intervals hold the truth? Without the real frame, its scenario is left out."""
    input:
        proof=proof("validate"),
        trials=[f"results/validation/trials/{scenario}.csv" for scenario in TRIED],
    output:
        table=shown("results/validation/validation.csv", "validation", "Validation"),
        png=shown("results/validation/validation.png", "validation", "Validation"),
        pdf="results/validation/validation.pdf",
    log:
        "logs/validation/scores.log",
    benchmark:
        "logs/validation/scores.tsv"
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(800),
        runtime=minutes(10),
    params:
        scenarios=TRIED,
        code=code("validate"),
    script:
        "../scripts/validate.py"
