"""The Snakemake rules and the steps they run. Internal."""
