usage:
  mandatory-flags:
    desc: >-
      None, but the Snakefile imports the `iscat_bayes` library: first install this repository
      with pip, in the environment that holds Snakemake.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
