for number, simulation in enumerate(CONFIG.simulations):
    stem = Path(simulation.movie).with_suffix("")

    rule:
        """A raw movie with known truth, and one of the same field without particles."""
        name:
            f"simulate_{number}"
        input:
            proof=proof(f"simulate_{number}"),
        output:
            local(simulation.movie),
            local(f"{stem}-empty.tif"),
            local(f"{stem}-truth.csv"),
            marker=markers(simulation),
        log:
            f"logs/simulate-{number}.log",
        benchmark:
            f"logs/simulate-{number}.tsv"
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(800),
            runtime=minutes(60),
        params:
            simulation=simulation.model_dump(mode="json"),
            code=code("simulate"),
        script:
            "../scripts/simulate.py"


rule truth:
    """Truth against estimate, for the datasets that are simulated."""
    input:
        proof=proof("truth"),
        posteriors=stored_results(SIMULATED, ["posterior.nc"]),
        results=stored_results(SIMULATED),
    output:
        table=shown("results/truth.csv", "truth", "Overview"),
        text="logs/truth.txt",
    log:
        "logs/truth.log",
    benchmark:
        "logs/truth.tsv"
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=memory_mb(1000),
        runtime=minutes(10),
    params:
        datasets=list(SIMULATED),
        simulations=[simulation.model_dump(mode="json") for simulation in SIMULATED.values()],
        code=code("truth"),
    script:
        "../scripts/truth.py"
