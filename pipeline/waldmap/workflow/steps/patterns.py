"""Read the images, and find the distinct patterns."""

import hashlib
import sys

import numpy as np

from waldmap.analysis import stages
from waldmap.base.files import read_json, write_json
from waldmap.workflow.jobs import PatternsJob
from waldmap.workflow.paths import Work, write_if_changed


def run(work: Work, threads: int) -> None:
    job, marker = read_json(work.job("patterns"), PatternsJob), work.marker("patterns")
    lesions = stages.read(job.sources, job.table_rows, work.settings(), threads)
    for warning in lesions.warnings:
        print(f"waldmap: warning: {warning}", file=sys.stderr)

    digest = hashlib.sha256(str(lesions.grid.shape).encode())
    for array in (lesions.bits, lesions.voxels, lesions.pattern_of_voxel):
        digest.update(np.ascontiguousarray(array).data)
    work.unmark("patterns")
    write_if_changed(work.digest, digest.hexdigest().encode())
    lesions.save(work.patterns)
    write_json(marker, {})
