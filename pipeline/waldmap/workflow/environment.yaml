# For `--software-deployment-method conda`, which many sites' profiles turn on. Every rule calls, by
# its full path, the Python that holds waldmap and runs Snakemake. All else it needs is a shell.
channels: [conda-forge]
dependencies: [bash]
