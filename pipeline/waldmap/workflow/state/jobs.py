"""What each step depends on.

A step reads a job file that holds all of it. That file and the step's result are named after a hash
of it, the key. So no result can stand in for another's, whatever Snakemake makes of file times.
"""

from functools import partial

from msgspec.structs import replace

from waldmap.analysis.cost import Size
from waldmap.analysis.study import Study
from waldmap.base.files import file_checksum, json_bytes, write_bytes
from waldmap.cohort.images.atlases.cache import NamedAtlas, find_atlas
from waldmap.cohort.included import Cohort
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.settings import Settings, keys_of
from waldmap.workflow.state import records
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

    key = write("fit", digest, study.fit_job(settings)).key
    fits = [Task("fit", key, (str(number + 1), str(shards))) for number in range(shards)]
    for label, test in tests.items():
        key, ranges = write("permute", digest, test).key, size.permutation_ranges(draws, shards)
        fits += [Task("permute", key, (label, str(r.start), str(r.stop))) for r in ranges]
    if lesions.atlas:
        regions = records.RegionsJob(study.plain_fit_job(), tests, draws)
        fits += [write("regions", regions_digest(lesions), regions)]
    maps = write("maps", plan.patterns.key, records.MapsJob(study, settings.inference, fits))
    # The summary lists every key, and the table's checksum.
    table = {settings.subjects: file_checksum(settings.subjects)}
    report = write("report", fingerprint([maps, settings]), table)
    return Schedule(size, [plan.patterns, *fits, maps, report], study.warnings + lesions.warnings)


def regions_digest(lesions: Lesions) -> str:
    return fingerprint((lesions.region_voxels > 0).tobytes())


def _write(work: Work, settings: Settings, step: str, source: str, content: object) -> Task:
    job = json_bytes(Job(source, keys_of(step, settings), content), compact=True)
    task = Task(step, fingerprint(job))
    write_bytes(work.job(task), job)
    return task


def keep_jobs(work: Work, tasks: list[Task]) -> None:
    for path in set(work.file("jobs").glob("*.json")) - set(map(work.job, tasks)):
        path.unlink()
