"""A biobank study, from files to report, on the demo's simulated 2 mm lesions."""

import runpy
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

import waldmap
from benchmarks.bench import CHECKOUT, Bench, Table
from benchmarks.studies import compare, described, permuted
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.stats.bits import unpack
from waldmap.workflow import demo

SUBJECTS, CHECKED = 40_000, 12
STUDY = {
    "subjects": "table.tsv",
    "images": "masks/{participant_id}_lesion.nii.gz",
    "formula": "age + sex + duration + noise + pressure + bmi + smoker + site",
}


def at_once(bench: Bench, table: Table) -> None:
    study, folder, settings = _prepared(bench)
    settings = permuted(bench, settings, "duration")
    compare(bench, table, study, folder, settings)
    difference = _largest_difference(folder / f"results-{bench.present.name}")
    found = {f"largest difference of t* from the NumPy twin, in {CHECKED} voxels": difference}
    table.add(study, described(settings), bench.present.name, found)


def later(bench: Bench, table: Table) -> None:
    """The permutations are added to a finished study."""
    study, folder, settings = _prepared(bench)
    compare(bench, table, study, folder, settings, permuted(bench, settings, "duration"))


def _prepared(bench: Bench) -> tuple[str, Path, dict[str, Any]]:
    subjects = bench.size(SUBJECTS, 60)
    folder = bench.folder / f"biobank-{subjects}"
    if not (folder / STUDY["subjects"]).exists():
        _simulate(folder, subjects)
    if bench.thinning == 1:
        return "biobank", folder, STUDY
    image = nib.load(folder / "planted.nii.gz")
    mask = np.zeros(demo.SHAPE, np.uint8)
    mask[..., :: bench.thinning] = 1
    nib.save(nib.Nifti1Image(mask, demo.AFFINE, image.header), folder / "slices.nii")
    return f"biobank, one slice in {bench.thinning}", folder, STUDY | {"mask": "slices.nii"}


def _simulate(folder: Path, subjects: int) -> None:
    """With covariates that matter nowhere, to make ten columns."""
    demo.simulate_cohort(folder, subjects=subjects)
    table, rng = pd.read_csv(folder / "participants.tsv", sep="\t"), np.random.default_rng(1)
    table["pressure"] = rng.normal(110 + 0.5 * table["age"], 15).round()
    table["bmi"] = rng.lognormal(3.3, 0.16, subjects).round(1)
    table["smoker"] = rng.choice(["no", "yes"], subjects, p=[0.9, 0.1])
    table["site"] = rng.choice(["a", "b", "c"], subjects, p=[0.6, 0.25, 0.15])
    table.to_csv(folder / STUDY["subjects"], sep="\t", index=False)


def _largest_difference(output: Path) -> float:
    """From the tests' NumPy twin, in voxels from the rarest to the commonest."""
    naive = runpy.run_path(str(CHECKOUT / "tests" / "naive.py"))
    results, lesions = waldmap.open_results(output), Lesions.load(output / "work" / "patterns")
    design = results.table("design").iloc[:, 1:].to_numpy(float)
    by_count = np.argsort(lesions.counts.ravel()[lesions.voxels], kind="stable")
    chosen = by_count[np.linspace(0, len(by_count) - 1, CHECKED).astype(int)]
    ours = [results.image(t).get_fdata().ravel()[lesions.voxels[chosen]] for t in results.terms]
    twin = []
    for y in unpack(lesions.bits[lesions.pattern_of_voxel[chosen]], len(design)):
        beta = naive["fit"](design, y, "probit", "mean")
        twin.append(naive["statistics"](design, beta, np.eye(len(beta)), "probit", "mean")[3])
    return float(np.abs(np.transpose(ours) - twin).max())
