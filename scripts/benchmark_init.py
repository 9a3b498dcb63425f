"""Time `waldmap init` on large trees of tiny images, for docs/methods/performance.md."""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

LAYOUTS = {
    "one folder of masks": ["masks/{who}_lesion"],
    "BIDS, with sites, free sessions and runs, two scans and a brain mask": [
        "{site}/{who}/{visit}/anat/{who}_{visit}_T1w",
        "{site}/{who}/{visit}/anat/{who}_{visit}_run-{run}_FLAIR",
        "derivatives/{site}/{who}/{visit}/{who}_{visit}_desc-brain_mask",
        "derivatives/{site}/{who}/{visit}/{who}_{visit}_run-{run}_desc-lesion_mask",
    ],
    "two sessions each, with a sessions file per person": [
        "{who}/ses-1/{who}_ses-1_lesion",
        "{who}/ses-2/{who}_ses-2_lesion",
        "{who}/{who}_sessions.tsv",
    ],
}


def content(name: str, rng: np.random.Generator) -> Iterator[bytes]:
    for _ in range(97):
        shades = rng.random((8, 8, 8), dtype=np.float32)
        volume = shades < 0.05 if "lesion" in name else shades < 0.95 if "brain" in name else shades
        yield gzip.compress(nib.Nifti1Image(volume.astype("f4"), np.eye(4)).to_bytes())


def build(folder: Path, names: list[str], subjects: int) -> None:
    rng, number = np.random.default_rng(0), np.arange(subjects)
    table = pd.DataFrame({"participant_id": [f"sub-{n + 1}" for n in number]})
    table["site"] = [f"R{n % 20:03}" for n in number]
    table["age"] = rng.integers(40, 80, subjects)
    table["volume"] = rng.integers(1, 50_000, subjects)  # which looks like the IDs' numbers
    for column in range(20):
        table[f"measure{column}"] = rng.normal(size=subjects).round(4)
    folder.mkdir(parents=True)
    for name in names:
        images = list(content(name, rng))
        for n, (who, site) in enumerate(zip(table["participant_id"], table["site"], strict=True)):
            path = folder / name.format(who=who, site=site, visit=f"ses-{n % 3001}", run=n % 7)
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix:
                path.write_text("session_id\tyear\nses-1\t0\nses-2\t2\n")
            else:
                path.with_suffix(".nii.gz").write_bytes(images[n % len(images)])
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=40_000)
    parser.add_argument("--keep", type=Path, help="work here, and reuse the trees")
    arguments = parser.parse_args()
    print("| layout | `init` |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for number, (title, names) in enumerate(LAYOUTS.items()):
            folder = (arguments.keep or Path(scratch)).resolve() / str(number)
            if not (folder / "participants.tsv").exists():
                build(folder, names, arguments.subjects)
            study = Path(scratch, f"study{number}.yaml")
            command = ["init", str(folder), "--formula", "age", "--to", str(study)]
            start = time.perf_counter()
            said = subprocess.check_output([sys.executable, "-m", "waldmap", *command], text=True)
            seconds = time.perf_counter() - start
            if f"({arguments.subjects * sum('lesion' in name for name in names):,} im" not in said:
                sys.exit(f"Not the study:\n{said}")
            print(f"| {title} | {seconds:.0f} s |", flush=True)


if __name__ == "__main__":
    main()
