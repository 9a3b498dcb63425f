# The rules ship inside the package, so that a checkout and `waldmap run` use the same ones.
include: "pipeline/waldmap/workflow/Snakefile"
