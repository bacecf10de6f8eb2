COMPARED = sorted({name for entry in CONFIG.published for name in entry.datasets})

if AWAITED:

    # Snakemake deletes outputs, so the movies must never be any. After a checkpoint, other
    # rules may take them as plain inputs, exactly as if they had been put there by hand.
    checkpoint fetch:
        """Download the movies that are absent, verify their checksums, and check the config."""
        output:
            "work/fetched.txt",
        log:
            "logs/fetch.log",
        benchmark:
            "logs/fetch.tsv"
        localrule: True  # compute nodes often have no network
        conda:
            "../../envs/environment.yaml"
        params:
            dataverse=CONFIG.dataverse.model_dump(mode="json"),
            files=sorted({file for files in AWAITED.values() for file in files}),
            datasets=[DATASETS[name].model_dump(mode="json") for name in AWAITED],
            simulations=[simulation.model_dump(mode="json") for simulation in CONFIG.simulations],
        script:
            "../scripts/fetch.py"

    if workflow.is_main_process:
        Path(rules.fetch.output[0]).unlink(missing_ok=True)  # stale: files have gone since


if COMPARED:

    rule paper:
        """Our values, by both methods, beside the published ones."""
        input:
            [f"results/{name}/posterior.nc" for name in COMPARED],
        output:
            shown("results/paper.csv", "paper", "Overview"),
        log:
            "logs/paper.log",
        benchmark:
            "logs/paper.tsv"
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(1500),
            runtime=minutes(10),
        params:
            published=[entry.model_dump(mode="json") for entry in CONFIG.published],
            library=library_digest("published"),
        script:
            "../scripts/paper.py"
