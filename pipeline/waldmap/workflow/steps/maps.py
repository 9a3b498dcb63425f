"""Replace the earlier results with this study's maps and tables."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from waldmap.analysis.outputs import ImageMaker, describe
from waldmap.analysis.statistics import Fits
from waldmap.base.files import write_bytes, write_json
from waldmap.base.prose import counted
from waldmap.base.tsv import tsv_text
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.inference.estimates import Estimates
from waldmap.inference.null_fit import NullFit
from waldmap.inference.permutation import NullMaxima
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.results.maps import nifti_gz
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import REGIONS_FIT, MapsJob, Task
from waldmap.workflow.state.shards import load_shards
from waldmap.workflow.state.validity import forget
from waldmap.workflow.steps import Step


class _Files:
    """Compresses one term's maps while the next term's are made."""

    def __init__(self, folder: OutputFolder, pool: ThreadPoolExecutor) -> None:
        self._folder, self._pool = folder, pool
        self._writing: Iterable[None] = ()

    def add_images(self, images: Mapping[str, ImageMaker]) -> None:
        def write(name: str) -> None:
            write_bytes(self._folder.root / name, nifti_gz(images[name]()))

        self.finish()
        self._folder.claim("maps", images)
        self._writing = self._pool.map(write, images)

    def finish(self) -> None:
        list(self._writing)

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        self._folder.write("maps", names.table(name), tsv_text(table).encode())


def run(step: Step) -> str:
    work, job, folder = step.work, step.read(MapsJob), OutputFolder(step.work.output)
    step.require(work.result(Task("patterns", job.source)).exists())
    study, inference, tasks = job.content.study, job.content.inference, job.content.fits
    lesions, fits = Lesions.load(work.patterns), _load_fits(work, job.content)

    forget(work, "report", "maps")
    folder.withdraw("report", "maps", "plan")
    with ThreadPoolExecutor(step.threads) as pool:
        files = _Files(folder, pool)
        outcome = describe(study, lesions, *fits, inference, files, step.threads)
        files.finish()
    write_json(work.analysis, outcome)
    # Permutations stay: they are small, and dear to make again. So do the null fits, or Snakemake
    # would follow a new one with new permutations.
    forget(work, "fit", but=tasks)
    write_json(step.result, {})
    return f"Wrote maps and tables for {counted(len(study.terms), 'term')}"


def _load_fits(work: Work, job: MapsJob) -> tuple[Fits, Fits | None]:
    """Those of the voxels, and of the regions."""

    def paths(step: str, *part: str) -> list[Path]:
        return [work.result(t) for t in job.fits if t.step == step and t.part[: len(part)] == part]

    def maxima(step: str) -> dict[str, NullMaxima]:
        labels, draws = (k for k in job.study.tested if paths(step, k)), job.inference.permutations
        return {k: load_shards(paths(step, k), NullMaxima, rows=draws) for k in labels}

    scores = {k: load_shards(paths("score", k), NullFit).score for k in job.study.scored}
    voxels = Fits(load_shards(paths("fit"), Estimates), scores, maxima("permute"))
    if not (fit := paths("regions", *REGIONS_FIT)):
        return voxels, None
    scores = {k: load_shards(fit, NullFit, k).score for k in job.study.scored}
    return voxels, Fits(load_shards(fit, Estimates), scores, maxima("regions"))
