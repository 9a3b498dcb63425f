"""Read the images, and find the distinct patterns."""

import hashlib

import numpy as np

from waldmap.analysis import stages
from waldmap.base.files import write_bytes, write_json
from waldmap.base.prose import counted
from waldmap.workflow.jobs import PatternsJob
from waldmap.workflow.paths import Work


def run(work: Work, threads: int, key: str) -> str:
    job = work.read_job("patterns", key, PatternsJob)
    lesions = stages.read(job.sources, job.table_rows, work.settings(), threads)

    digest = hashlib.sha256(str(lesions.grid.shape).encode())
    for array in (lesions.bits, lesions.voxels, lesions.pattern_of_voxel):
        digest.update(np.ascontiguousarray(array).data)
    work.unmark("patterns")
    write_bytes(work.digest, digest.hexdigest().encode())
    lesions.save(work.patterns)
    write_json(work.marker("patterns", key), {})
    return f"Read {counted(len(job.sources), 'image')}"
