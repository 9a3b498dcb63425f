# The rules ship inside the package, so that a checkout and `waldmap run` use the same ones.
include: "pipeline/waldmap/workflow/Snakefile"


# An included file cannot set the default target.
rule study:
    input:
        rules.all.input,
