"""Replace the earlier results with this study's maps and tables."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from waldmap.analysis import ImageMaker, analyse
from waldmap.atomic import write_bytes, write_json
from waldmap.cohort.store import Lesions
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.output import names
from waldmap.output.folder import OutputFolder
from waldmap.output.maps import nifti_gz
from waldmap.output.tsv import tsv_text
from waldmap.study import Study
from waldmap.workflow.cost import Size
from waldmap.workflow.paths import Work, read_json
from waldmap.workflow.shards import job_key, load_shards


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
    job = read_json(work.job("maps"))
    study, settings, count = Study(**job["study"]), job["inference"], job["shards"]
    lesions = Lesions.load(work.patterns)

    shards = work.shards(count)
    estimates = load_shards(shards, Estimates, job_key(work, "fit"))
    nulls = {}
    if settings["permutations"]:
        ranges = Size.of(study, lesions).permutation_ranges(settings["permutations"], count)
        for label in study.tested:
            files = [work.permutations(label, part.start, part.stop) for part in ranges]
            nulls[label] = load_shards(files, NullMaxima, job_key(work, f"permute-{label}"))

    folder = OutputFolder(work.output)
    work.finished.unlink(missing_ok=True)
    folder.withdraw("report")
    folder.withdraw("maps")
    analysis = analyse(study, lesions, estimates, nulls, settings, _Files(folder, threads))
    write_json(work.analysis, analysis)
    _remove_other_shards(shards)


def _remove_other_shards(current: list[Path]) -> None:
    for path in current[0].parent.iterdir():
        if re.fullmatch(r"\d+-of-\d+\.npz", path.name) and path not in current:
            path.unlink()
