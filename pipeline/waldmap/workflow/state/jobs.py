"""What each step depends on.

A step reads a job file that holds all of it. That file and the step's result are named after a hash
of it, the key. So no result can stand in for another's, whatever Snakemake makes of file times.
"""

from functools import partial

from msgspec.structs import replace

from waldmap.analysis.cost import Size
from waldmap.analysis.stages import varying_regions
from waldmap.analysis.study import Study
from waldmap.base.files import file_checksum, json_bytes, write_bytes
from waldmap.cohort.images.atlases.cache import NamedAtlas, find_atlas
from waldmap.cohort.included import Cohort
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.settings import Settings, keys_of
from waldmap.workflow.state import records
from waldmap.workflow.state.division import in_ranges, in_shards
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Job, Plan, Schedule, Task
from waldmap.workflow.state.validity import fingerprint, input_stamps


def write_patterns_job(work: Work, cohort: Cohort, settings: Settings) -> Task:
    atlas = find_atlas(settings.atlas)
    read = input_stamps([*(source.path for source in cohort.sources), *overlays(settings, atlas)])
    rows = cohort.table_rows if cohort.sources[0].volume is not None else None
    job = records.PatternsJob(cohort.sources, rows, atlas)
    return _write(work, settings, "patterns", fingerprint(read), job)


def overlays(settings: Settings, atlas: NamedAtlas | None) -> list[str]:
    """`Settings.overlays`, with a named atlas's files in place of its name."""
    if atlas is None:
        return settings.overlays
    return [*replace(settings, atlas=None).overlays, *atlas.files]


def write_later_jobs(work: Work, plan: Plan, study: Study, lesions: Lesions) -> Schedule:
    """The fits start from the patterns, so reading the images again need not mean fitting again."""
    settings, digest, size = plan.settings, work.digest.read_text(), Size.of(study, lesions)
    shards, draws = settings.shards, settings.inference.permutations
    write, tests = partial(_write, work, settings), study.permutation_jobs(settings)

    scores = {k: write("score", digest, job, k) for k, job in study.score_jobs().items()}
    sharded = write("fit", digest, study.fit_job(settings)), *scores.values()
    fits = [task for job in sharded for task in in_shards(work, job, shards)]
    for label, test in tests.items():
        job = write("permute", digest, records.PermuteJob(test, scores.get(label)), label)
        fits += in_ranges(work, job, size.permutation_ranges(draws, shards))
    if lesions.atlas:
        of_regions = partial(write, "regions", regions_digest(lesions))
        fit = records.RegionsFitJob(study.plain_fit_job(), study.score_jobs())
        fits += [of_regions(fit, *records.REGIONS_FIT)]
        for label, test in tests.items() if len(varying_regions(lesions)) else ():
            job = of_regions(test.without_clusters(), label)
            fits += in_ranges(work, job, size.permutation_ranges(draws, 1))
    maps = write("maps", plan.patterns.key, records.MapsJob(study, settings.inference, fits))
    # The summary lists every key, and the table's checksum.
    table = {settings.subjects: file_checksum(settings.subjects)}
    report = write("report", fingerprint([maps, settings]), table)
    return Schedule(size, [plan.patterns, *fits, maps, report], study.warnings + lesions.warnings)


def regions_digest(lesions: Lesions) -> str:
    return fingerprint((lesions.region_voxels > 0).tobytes())


def _write(
    work: Work, settings: Settings, step: str, source: str, content: object, *part: str
) -> Task:
    job = json_bytes(Job(source, keys_of(step, settings), content), compact=True)
    task = Task(step, fingerprint(job), part)
    write_bytes(work.job(task), job)
    return task


def keep_jobs(work: Work, tasks: list[Task]) -> None:
    for path in set(work.file("jobs").glob("*.json")) - set(map(work.job, tasks)):
        path.unlink()
