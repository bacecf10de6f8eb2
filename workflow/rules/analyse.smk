for place, suffix, names in PLACES:

    rule:
        """Sweep, diffusion or ejection, and the tables and draws of a dataset."""
        name:
            f"analyse{suffix}"
        input:
            proof=proof(f"analyse{suffix}"),
            plan=plan_step,
            fits=chunks("fit"),
            calibrations=calibrations_for("analyse"),
        output:
            frames=shown(f"{place}/{{name}}/frames.csv", "frames", dataset_name),
            summary=shown(f"{place}/{{name}}/summary.csv", "summary", dataset_name),
            posterior=f"{place}/{{name}}/posterior.nc",
            warnings=f"{place}/{{name}}/warnings.txt",
        log:
            "logs/{name}/analyse.log",
        benchmark:
            "logs/{name}/analyse.tsv"
        wildcard_constraints:
            name=any_of(scanning(names, False)),
        priority: urgency
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=memory_mb(1200, per_window=0.02),
            runtime=minutes(20, per_window_s=0.02, per_megapixel_s=0.2),
        params:
            dataset=config_for("analyse"),
            paths=paths_named,
            code=code("analyse"),
            simulated=lambda wildcards: dataset_name(wildcards) in SIMULATED,
        script:
            "../scripts/analyse.py"
