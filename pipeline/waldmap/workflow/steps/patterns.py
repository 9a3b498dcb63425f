"""Read the images that are not yet kept, and find the distinct patterns."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from waldmap.analysis import stages
from waldmap.base.errors import InputError
from waldmap.base.files import write_bytes, write_json
from waldmap.base.prose import counted
from waldmap.cohort.patterns.growth import Earlier
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.reading import kept_lesions
from waldmap.workflow.state.records import PatternsJob
from waldmap.workflow.state.validity import forget
from waldmap.workflow.steps import Step


def run(step: Step) -> str:
    work = step.work
    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(_earlier, work)
        job, settings = step.read(PatternsJob).content, step.plan.settings
        kept = kept_lesions(work, job.sources, settings)
        reused = sum(source.path in kept for source in job.sources)
        given: dict[str, Any] = {"kept": kept, "earlier": earlier.result}
        given |= {"atlas": job.atlas} if job.atlas else {}
        try:
            lesions = stages.read(job.sources, job.table_rows, settings, step.threads, **given)
        except InputError:
            kept.save(work.kept)  # so that only the faulty images are read again
            raise

        forget(work, "patterns")
        work.digest.unlink(missing_ok=True)
        digest, saved = pool.submit(_digest, lesions), pool.submit(kept.save, work.kept)
        lesions.save(work.patterns)
        saved.result()
    write_bytes(work.digest, digest.result().encode())
    write_json(step.result, {})
    read = counted(len(job.sources) - reused, "image")
    return f"Read {read}" + f" and reused {reused:,}" * bool(reused)


def _earlier(work: Work) -> Earlier | None:
    try:
        return Earlier(Lesions.load(work.patterns, verify=True))
    except InputError:
        return None


def _digest(lesions: Lesions) -> str:
    digest = hashlib.sha256(str(lesions.grid.shape).encode())
    for array in (lesions.bits, lesions.voxels, lesions.pattern_of_voxel):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
