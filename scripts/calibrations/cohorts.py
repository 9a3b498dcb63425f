"""The lesions of the calibration studies, and the covariates that stay with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from waldmap.base.engine import Engine
from waldmap.inference.problem import Layout
from waldmap.stats.bits import pack, unpack

Row = list[str]
STROKES = 200
# Every so many voxels along each axis are kept, which makes 400 permutation tests affordable.
STRIDE = {"ms50": 2, "stroke": 12}


class Loop(Engine):
    """Spares Dask's start-up, which would be paid for every single data set."""

    def map(self, function: Callable, blocks: Sequence, shared: Any, what: str) -> list:
        return [function(block, shared) for block in blocks]


@dataclass(frozen=True)
class Cohort:
    """Lesions and confounders, which stay as they are while the tested covariate is drawn."""

    bits: np.ndarray
    layout: Layout
    nuisance: np.ndarray  # the intercept, the covariates, and last the confounder
    liability: np.ndarray  # (subjects, x, y, z): lesioned where above 0

    @classmethod
    def of(cls, liability: np.ndarray, *covariates: np.ndarray) -> "Cohort":
        responses = (liability > 0).reshape(len(liability), -1).T
        voxels = np.flatnonzero(responses.any(axis=1) & ~responses.all(axis=1))
        bits, pattern = np.unique(pack(responses[voxels]), axis=0, return_inverse=True)
        nuisance = np.column_stack([np.ones(len(liability)), *covariates])
        return cls(bits, Layout(liability.shape[1:], voxels, pattern.ravel()), nuisance, liability)

    @property
    def confounder(self) -> np.ndarray:
        return self.nuisance[:, -1]

    def responses(self) -> np.ndarray:
        return unpack(self.bits, len(self.nuisance))


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def ms50_table(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "ms50" / "data_demo.dat", sep=r"\s+")


@cache
def real_cohort(data: Path, name: str, stride: int | None = None) -> Cohort:
    """Real lesions with age, sex and log lesion volume, which predicts every voxel.

    The liability falls away from a lesion's edge, so that adding to it grows the lesion.
    """
    if name == "ms50":
        table = ms50_table(data)
        paths, sex = [data / name / "images" / file for file in table.image_file], table.sex
    else:
        table = pd.read_csv(data / name / "participants.tsv", sep="\t").dropna(
            subset=["age", "sex"]
        )
        table["path"] = [data / name / f"masks/bwsr{i}_lesion.nii.gz" for i in table.participant_id]
        table = table[table.path.map(Path.exists)].head(STROKES)
        paths, sex = list(table.path), table.sex == "M"
    step = stride or STRIDE[name]
    liability, volumes = [], []
    for path in paths:
        lesion = np.asanyarray(nib.load(path).dataobj) > 0
        kept = lesion[::step, ::step, ::step].astype(np.float32)
        nearby = ndimage.gaussian_filter(kept, 0.7)
        liability.append(np.where(kept, nearby, 0.25 * np.log(nearby.clip(1e-3, 0.9))))
        volumes.append(lesion.sum())
    age = table.age.astype(str).str.rstrip("+").to_numpy(float)
    covariates = standardised(age), sex.to_numpy(float), standardised(np.log1p(volumes))
    (box,) = ndimage.find_objects((np.max(liability, axis=0) > 0).astype(int))
    return Cohort.of(np.array([volume[box] for volume in liability]), *covariates)


def simulated_cohort(subjects: int, width: int) -> Cohort:
    """Thresholded smooth noise in a cube. Incidence rises along one axis, and with a confounder."""
    rng = np.random.default_rng([subjects, width])
    noise = rng.normal(size=(subjects, width, width, width))
    noise = ndimage.gaussian_filter(noise, (0, 2, 2, 2), mode="wrap")
    confounder = standardised(rng.normal(size=subjects))
    eta = np.linspace(-2.4, -0.4, width) + 0.6 * confounder[:, None, None, None]
    return Cohort.of(eta - noise / noise.std(), confounder)
