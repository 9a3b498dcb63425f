"""Replace the earlier results with this study's maps and tables."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from waldmap.analysis.cost import Size
from waldmap.analysis.outputs import ImageMaker, describe
from waldmap.base.files import read_json, write_bytes, write_json
from waldmap.base.tsv import tsv_text
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.results import names
from waldmap.results.folder import OutputFolder
from waldmap.results.maps import nifti_gz
from waldmap.workflow.jobs import MapsJob
from waldmap.workflow.paths import Work
from waldmap.workflow.shards import load_shards


class _Files:
    def __init__(self, folder: OutputFolder, threads: int) -> None:
        self._folder, self._threads = folder, threads

    def add_images(self, images: Mapping[str, ImageMaker]) -> None:
        def write(name: str) -> None:
            write_bytes(self._folder.root / name, nifti_gz(images[name]()))

        self._folder.claim("maps", images)
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(write, images))

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        self._folder.write("maps", names.table(name), tsv_text(table).encode())


def run(work: Work, threads: int) -> None:
    job, marker = read_json(work.job("maps"), MapsJob), work.marker("maps")
    study, settings, count = job.study, job.inference, job.shards
    lesions = Lesions.load(work.patterns)

    shards = work.shards(count)
    estimates = load_shards(shards, Estimates)
    nulls = {}
    if settings.permutations:
        ranges = Size.of(study, lesions).permutation_ranges(settings.permutations, count)
        for label in study.tested:
            nulls[label] = load_shards(work.permutation_files(label, ranges), NullMaxima)

    folder = OutputFolder(work.output)
    work.unmark("report", "maps")
    folder.withdraw("report")
    folder.withdraw("maps")
    outcome = describe(study, lesions, estimates, nulls, settings, _Files(folder, threads))
    write_json(work.analysis, outcome)
    work.remove_other_shards(shards)
    write_json(marker, {})
