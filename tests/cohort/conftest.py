"""A small study on disk, read as `waldmap check` reads it."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from image_cohort import nifti
from waldmap.analysis import stages
from waldmap.analysis.study import Study
from waldmap.cohort.included import assemble_cohort
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.schema import resolve


@dataclass
class Read:
    study: Study
    lesions: Lesions

    @property
    def warnings(self):
        return self.study.warnings + self.lesions.warnings

    def warning(self, *words):
        """The one warning that holds all these words."""
        (found,) = [text for text in self.warnings if all(word in text for word in words)]
        return found


class Clinic:
    """Twelve people with a box-shaped lesion each, in a head of 16×18×16 voxels."""

    shape = (16, 18, 16)
    affine = nib.affines.from_matvec(np.diag([-3.0, 3, 3]), [24, -27, -21])

    def __init__(self):
        rng = np.random.default_rng(5)
        self.ids = [f"p{number}" for number in range(1, 13)]
        self.table = pd.DataFrame({"participant_id": self.ids, "age": rng.permutation(12) * 3 + 45})
        self.head = np.pad(np.ones((12, 14, 12), bool), 2)
        corners, sizes = rng.integers(3, 9, (12, 3)), rng.integers(3, 6, (12, 3))
        self.boxes = [
            tuple(map(slice, a, b)) for a, b in zip(corners, corners + sizes, strict=True)
        ]
        self.truth = np.zeros((12, *self.shape), bool)
        for lesion, box in zip(self.truth, self.boxes, strict=True):
            lesion[box] = True
        self.table.to_csv("table.csv", index=False)
        self.save(self.truth)

    def image(self, values):
        return nifti(values, self.affine) if isinstance(values, np.ndarray) else values

    def save(self, images, name="masks/{}.nii"):
        for id_, image in zip(self.ids, images, strict=False):
            Path(name.format(id_)).parent.mkdir(exist_ok=True)
            nib.save(self.image(image), name.format(id_))

    def read(self, table=None, **keys):
        if table is not None:
            table.to_csv("table.csv", index=False)
        for key in ("mask", "atlas"):
            if not isinstance(keys.get(key, ""), str):
                nib.save(self.image(keys[key]), f"{key}.nii")
                keys[key] = f"{key}.nii"
        usual = {"subjects": "table.csv", "images": "masks/{participant_id}.nii", "formula": "age"}
        settings = resolve(usual | {"output": "out"} | keys)
        cohort = assemble_cohort(settings)
        lesions = stages.read(cohort.sources, cohort.table_rows, settings, 1, cohort.problems)
        return Read(stages.design(cohort, lesions, settings), lesions)


@pytest.fixture
def clinic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Clinic()
