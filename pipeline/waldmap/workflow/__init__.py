"""The Snakemake rules and the steps they run. Internal."""

from pathlib import Path

SNAKEFILE = str(Path(__file__).with_name("Snakefile"))
