COMPARED = sorted({name for entry in CONFIG.published for name in entry.datasets})

if AWAITED:

    # Snakemake deletes outputs, so the movies must never be any. A checkpoint holds the
    # other rules back, and then leaves them as if the movies had been put there by hand.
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
            files=lambda _: sorted({file for files in AWAITED.values() for file in files}),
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
            proof=proof("paper"),
            results=stored_results(COMPARED),
        output:
            shown("results/paper.csv", "paper", "Overview"),
        log:
            "logs/paper.log",
        benchmark:
            "logs/paper.tsv"
        localrule: True
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(1500),
            runtime=minutes(10),
        params:
            published=[entry.model_dump(mode="json") for entry in CONFIG.published],
            code=code("published"),
        script:
            "../scripts/paper.py"
