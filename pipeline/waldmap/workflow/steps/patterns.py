"""Read the images, and find the distinct patterns."""

import hashlib
import sys

import numpy as np

from waldmap.atomic import write_json
from waldmap.checks import read_checked
from waldmap.cohort.sources import ImageSource
from waldmap.workflow.paths import Work, read_json, write_if_changed


def run(work: Work, threads: int) -> None:
    job, marker = read_json(work.job("patterns")), work.marker("patterns")
    config = read_json(work.job("report"))["config"] | job["settings"]
    sources = [ImageSource(*fields) for fields in job["sources"]]
    lesions = read_checked(sources, job["table_rows"], config, threads)
    for warning in lesions.warnings:
        print(f"waldmap: warning: {warning}", file=sys.stderr)

    digest = hashlib.sha256(str(lesions.grid.shape).encode())
    for array in (lesions.bits, lesions.voxels, lesions.pattern_of_voxel):
        digest.update(np.ascontiguousarray(array).data)
    work.unmark("patterns")
    write_if_changed(work.digest, digest.hexdigest().encode())
    lesions.save(work.patterns)
    write_json(marker, {})
