"""Folders of small images, each of whose lesions says which scan it is."""

import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from image_cohort import AFFINE, moved
from waldmap.cohort.included import assemble_cohort
from waldmap.config.file import read_config
from waldmap.config.schema import resolve

SHAPE = (12, 12, 10)
_GRID = np.indices(SHAPE)


def ball(centre, radius):
    return ((_GRID - np.reshape(centre, (3, 1, 1, 1))) ** 2).sum(0) <= radius**2


def volume(kind, rng):
    brain = ball(rng.normal([5.5, 5.5, 4.5], 0.2), 4.6)
    lesion = ball(rng.uniform(2, 8, 3), rng.uniform(1.5, 2.2))
    return {
        "lesion": lesion,
        "native": lesion,
        "tumour": lesion * rng.choice([1, 2, 4], SHAPE),
        "soft": lesion * rng.uniform(0.1, 1, SHAPE),
        "brain": brain,
        "scan": brain * rng.uniform(100, 900, SHAPE),
    }[kind].astype("f4")


def put(path, kind="lesion", rng=np.random.default_rng(0)):  # noqa: B008
    """Write an image of this kind, and return its path."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    affine = moved(by=rng.normal(0, 2, 3)) if kind == "native" else AFFINE
    nib.save(nib.Nifti1Image(volume(kind, rng), affine), path)
    return path


def put_table(path, rows, sep=None):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(rows)
    if path.endswith(".xlsx"):
        table.to_excel(path, index=False)
    else:
        table.to_csv(path, sep=sep or ("\t" if path.endswith(".tsv") else ","), index=False)


def offers(printed, images=None):
    """The options of each choice that `init` lists, or of those with so many images."""
    found = re.findall(r"^  (--subjects .*?)(?:  \((\d+) images\).*)?$", printed, re.MULTILINE)
    return [shlex.split(options) for options, count in found if not images or int(count) == images]


def paired(column):
    """The study's value of ``column`` by image, and its number of people if it has `repeated`."""
    settings = resolve(read_config("study.yaml") | {"missing": "drop"})
    cohort = assemble_cohort(settings)
    assert cohort.problems == [], cohort.problems
    paths = [str(Path(source.path).relative_to(Path.cwd())) for source in cohort.sources]
    people = None if cohort.people is None else len(set(cohort.people))
    return dict(zip(paths, map(float, cohort.covariates[column]), strict=True)), people
