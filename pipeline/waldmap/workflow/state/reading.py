"""Which images are already read, and how reading the others is divided.

`patterns` itself reads any image that is not kept, so no result depends on a `read` task.
"""

import math
from collections.abc import Sequence

from waldmap.base.files import write_json
from waldmap.cohort.images.binary import Rule
from waldmap.cohort.images.kept import Kept
from waldmap.cohort.images.sources import ImageSource
from waldmap.config.settings import Settings
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Job, ReadJob, Task
from waldmap.workflow.state.validity import stored

# Images for one job. `shards` asks for smaller jobs, but none that would mostly be starting up.
_MOST, _FEWEST = 4000, 200


def kept_lesions(work: Work, sources: Sequence[ImageSource], settings: Settings) -> Kept:
    paths = [source.path for source in sources if source.volume is None]
    files = [work.kept, *work.results("read")]
    return Kept(Rule(settings.threshold, settings.lesion_labels), paths, files)


def write_read_job(
    work: Work, patterns: Task, sources: Sequence[ImageSource], settings: Settings
) -> list[Task]:
    """The tasks that read ahead of ``patterns``, under its key. None if one job is enough."""
    path, shards = work.job(Task("read", patterns.key)), 0
    if work.result(patterns).exists():
        # Snakemake would find the patterns again if their inputs were no longer the same.
        earlier = stored(path, Job[ReadJob])
        shards = earlier.content.shards if earlier else 0
    elif _shards(len(sources), settings):
        unread = kept_lesions(work, sources, settings).unread()
        shards = _shards(len(unread), settings)
        job = ReadJob(unread, shards, settings.threshold, settings.lesion_labels)
        write_json(path, Job(patterns.key, {}, job), compact=True)
    return [Task("read", patterns.key, (str(number + 1), str(shards))) for number in range(shards)]


def _shards(images: int, settings: Settings) -> int:
    shards = max(math.ceil(images / _MOST), min(settings.shards, images // _FEWEST))
    return shards if shards > 1 else 0
