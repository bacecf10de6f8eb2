# A name that is not plain must stay out of a cluster's commands: see aliases.py in the library.
# So the jobs of such a dataset write under its alias, and these local rules copy the results.

for name in ALIASED:
    drawn = [f"{f}.{ending}" for f in figure_names(DATASETS[name]) for ending in ("png", "pdf")]
    copied = {"results": stored_files(name), "figures": drawn, "preview": ["preview.png"]}
    for kind, files in copied.items():

        rule:
            """From work/ALIAS to results/NAME."""
            name:
                copy_rule(kind, name)
            input:
                proof=proof(copy_rule(kind, name)),
                files=[f"{written_in(name)}/{file}" for file in files],
            output:
                stored_results([name], files),
            log:
                f"logs/{alias(name)}/copy-{kind}.log",
            localrule: True
            conda:
                "../../envs/environment.yaml"
            params:
                code=code("copy"),
            script:
                "../scripts/copy_results.py"
