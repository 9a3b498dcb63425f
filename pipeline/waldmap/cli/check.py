"""``waldmap check``: read a study's config, table and images, and fit nothing."""

import warnings

from waldmap.analysis import stages
from waldmap.analysis.cost import Size
from waldmap.analysis.validation import study_problems
from waldmap.base.machine import usable_cores
from waldmap.cli.init.folder import matching, unused, widened
from waldmap.cohort.included import assemble_cohort
from waldmap.config.file import read_config
from waldmap.config.schema import resolve


def check(path: str) -> int:
    settings = resolve(read_config(path), path)
    cohort, cores = assemble_cohort(settings), usable_cores()
    problems = study_problems(cohort, settings)
    lesions = stages.read(cohort.sources, cohort.table_rows, settings, min(cores, 8), problems)
    study = stages.design(cohort, lesions, settings)
    for warning in (*study.warnings, *lesions.warnings):
        warnings.warn(warning, stacklevel=1)
    print("How the inputs were read:")
    for heading, reading in (study.readings | lesions.readings).items():
        print(f"  {heading}: {reading}")
    if cohort.sources[0].volume is None:
        used = [source.path for source in cohort.sources]
        pattern = widened(settings.images.replace("**", "*"), dict(cohort.covariates.items()))
        print(f"  Unused: {unused(matching(pattern), used)}")
    print(
        f"{path} is ready to run.\n"
        f"{len(study.subjects):,} subjects ({len(cohort.excluded):,} left out), "
        f"{len(lesions.voxels):,} voxels to analyse.\n"
        f"Terms: {', '.join(study.terms)}.\n"
        f"{Size.of(study, lesions).forecast(len(study.tested), settings.inference, cores)}"
    )
    return 0
