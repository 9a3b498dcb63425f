# Snakemake reads this in the checkout. Jobs write atomically, so an interrupted one is simply redone.
rerun-incomplete: true
