"""Replace the earlier results with this study's maps and tables."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from waldmap.analysis.outputs import ImageMaker, describe
from waldmap.base.engine import Engine
from waldmap.base.errors import InputError
from waldmap.base.files import write_bytes, write_json
from waldmap.base.prose import counted
from waldmap.base.tsv import tsv_text
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.results.maps import nifti_gz
from waldmap.workflow.jobs import MapsJob
from waldmap.workflow.paths import SUPERSEDED, Work
from waldmap.workflow.shards import load_shards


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


def run(work: Work, threads: int, key: str) -> str:
    job = work.read_job("maps", key, MapsJob)
    if not work.marker("patterns", job.patterns).exists():
        raise InputError(SUPERSEDED)
    lesions = Lesions.load(work.patterns)
    shards = list(map(work.file, job.fits.shards))
    estimates = load_shards(shards, Estimates)
    nulls = {
        label: load_shards(list(map(work.file, files)), NullMaxima)
        for label, files in job.fits.permutations.items()
    }

    folder = OutputFolder(work.output)
    work.unmark("report", "maps")
    for step in ("report", "maps", "plan"):
        folder.withdraw(step)
    with ThreadPoolExecutor(threads) as pool:
        files, engine = _Files(folder, pool), Engine(threads)
        outcome = describe(job.study, lesions, estimates, nulls, job.inference, files, engine)
        files.finish()
    write_json(work.analysis, outcome)
    work.remove_other_shards(shards)
    write_json(work.marker("maps", key), {})
    return f"Wrote maps and tables for {counted(len(job.study.terms), 'term')}"
