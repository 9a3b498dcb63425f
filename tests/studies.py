"""A small study on disk, run as users run it."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import yaml

from image_cohort import nifti

CHECKOUT = Path(__file__).resolve().parent.parent
SHAPE = (9, 11, 8)
SUBJECTS = 40
CONFIG = {
    "subjects": "participants.tsv",
    "images": "masks/{participant_id}.nii.gz",
    "formula": "age",
    "output": "out",
}
INFERENCE = {"permutations": 19, "bootstrap": 20, "terms": ["age"]}


def cohort(seed=0):
    """A table, and lesions whose chance rises with age in one corner."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "participant_id": [f"{number:03}" for number in range(SUBJECTS)],
            "age": rng.integers(20, 80, SUBJECTS),
            "sex": rng.choice(["F", "M"], SUBJECTS),
            "score": rng.normal(size=SUBJECTS).round(2),
        }
    )
    chance = np.zeros((SUBJECTS, *SHAPE))
    chance[:, 1:-1, 1:-1, 1:-1] = 0.15
    chance[:, 1:4, 1:4, 1:4] = ((table["age"].to_numpy() - 20) / 60)[:, None, None, None]
    return table, rng.random(chance.shape) < chance


def write_cohort(folder):
    table, lesions = cohort()
    (folder / "masks").mkdir(parents=True)
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    for subject, volume in zip(table["participant_id"], lesions, strict=True):
        nib.save(nifti(volume), folder / "masks" / f"{subject}.nii.gz")
    return folder


def write_config(folder, **settings):
    (folder / "study.yaml").write_text(yaml.safe_dump(CONFIG | settings), encoding="utf-8")


@dataclass
class Outcome:
    code: int
    text: str
    steps: set[str]  # that ran to their end


def finished_jobs(folder):
    logs = [*folder.glob("*/logs/*.log"), *folder.glob("results/*/logs/*.log")]
    return {(log, log.stat().st_mtime_ns) for log in logs if b"Took " in log.read_bytes()}


def command(folder, *words, env=None, fails=False, **options):
    before = finished_jobs(folder)
    done = subprocess.run(
        list(map(str, words)),
        cwd=folder,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        **options,
    )
    assert bool(done.returncode) == fails, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    steps = {log.stem.split("-")[0] for log, _ in finished_jobs(folder) - before}
    return Outcome(done.returncode, done.stdout, steps)


def waldmap(folder, *words, **options):
    return command(folder, sys.executable, "-m", "waldmap", *words, **options)


def run(folder, *options, fails=False, env=None, **settings):
    write_config(folder, **settings)
    return waldmap(folder, "run", "study.yaml", *options, fails=fails, env=env)


def stored(output):
    """The bytes of every map and table."""
    files = [*output.glob("maps/[!.]*"), *output.glob("tables/[!.]*")]
    assert files
    return {str(file.relative_to(output)): file.read_bytes() for file in files}


def values(image):
    return np.asanyarray(image.dataobj)
