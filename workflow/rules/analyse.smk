rule analyse:
    """Sweep, diffusion or ejection, and the tables and draws of a dataset."""
    input:
        plan=rules.link.output[0],
        fits=chunks("fit"),
        checksums=rules.correct.output.checksums,
        calibrations=calibrations_for("analyse"),
    output:
        frames=shown("results/{name}/frames.csv", "frames", "{name}"),
        summary=shown("results/{name}/summary.csv", "summary", "{name}"),
        posterior="results/{name}/posterior.nc",
        warnings="results/{name}/warnings.txt",
    log:
        "logs/{name}/analyse.log",
    benchmark:
        "logs/{name}/analyse.tsv"
    priority: urgency
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1200, per_frame=0.02),
        runtime=minutes(20, seconds_per_frame=0.02),
    params:
        dataset=config_for("analyse"),
        library=library_digest("analyse"),
        simulated=lambda wildcards: wildcards.name in SIMULATED,
    script:
        "../scripts/analyse.py"
