"""A biobank study, from files to report, on the demo's simulated 2 mm lesions."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import waldmap
from benchmarks.cohorts import CONFIGS, Bench
from benchmarks.workflow import print_runs, run
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.stats.bits import unpack
from waldmap.workflow.demo import simulate_cohort

SUBJECTS, CHECKED = 40_000, 12
STUDY = {
    "subjects": "table.tsv",
    "images": "masks/{participant_id}_lesion.nii.gz",
    "formula": "age + sex + duration + noise + pressure + bmi + smoker + site",
}
PERMUTED = {
    "statistic": "score",
    "permutations": 1000,
    "terms": ["duration"],
    "corrections": ["peak", "size", "mass"],
}


def report(bench: Bench) -> None:
    folder = bench.folder / "biobank"
    if not (folder / STUDY["subjects"]).exists():
        simulate(folder)
    plain = run(folder, STUDY)
    difference = largest_difference(folder / "results")
    permuted = run(folder, STUDY | {"inference": PERMUTED}, afresh=False)
    columns = {
        "from the files": {
            "distinct patterns": f"{plain.summary['configurations']:,}",
            **plain.cells(),
        },
        "then 1,000 score permutations": permuted.cells(),
    }
    print_runs(f"{SUBJECTS:,} subjects on two cores", columns)
    print(f"In {CHECKED} voxels, t* is within {difference:.0e} of the naive twin's.\n")


def simulate(folder: Path) -> None:
    """With covariates that matter nowhere, to make ten columns."""
    simulate_cohort(folder, subjects=SUBJECTS)
    table, rng = pd.read_csv(folder / "participants.tsv", sep="\t"), np.random.default_rng(1)
    table["pressure"] = rng.normal(110 + 0.5 * table["age"], 15).round()
    table["bmi"] = rng.lognormal(3.3, 0.16, SUBJECTS).round(1)
    table["smoker"] = rng.choice(["no", "yes"], SUBJECTS, p=[0.9, 0.1])
    table["site"] = rng.choice(["a", "b", "c"], SUBJECTS, p=[0.6, 0.25, 0.15])
    table.to_csv(folder / STUDY["subjects"], sep="\t", index=False)


def largest_difference(output: Path) -> float:
    """From the tests' NumPy twin, in voxels from the rarest to the commonest."""
    naive = runpy.run_path(str(CONFIGS.parent / "tests" / "naive.py"))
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
