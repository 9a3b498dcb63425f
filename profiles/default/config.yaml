# Snakemake reads this in the checkout. Jobs write atomically, so an interrupted one is simply redone.
rerun-incomplete: true
# waldmap locks the output folder itself, and that lock does not outlast a killed run.
nolock: true
