"""Calls of the public interface, in a process that imports the waldmap of one side."""

import json
import sys
import warnings
from functools import partial
from pathlib import Path
from timeit import timeit

import nibabel as nib
import numpy as np
import pandas as pd

import waldmap

_TURNS = 3
_LARGE = 4e6  # subjects × voxels


def time_fits(cases: str) -> None:
    """Write the seconds that `fit_arrays` takes for each case. The machine's speed drifts, so the
    cases take turns."""
    fits = []
    for case in json.loads(Path(cases).read_bytes()):
        responses, design = np.load(case.pop("responses")), np.load(case.pop("design"))
        waldmap.fit_arrays(responses[:, :: len(responses.T) // 200], design, **case)  # compiles
        fits.append(partial(waldmap.fit_arrays, responses, design, **case))
    seconds = [[timeit(fit, number=1) for fit in fits] for _ in range(_TURNS)]
    Path("seconds.json").write_text(json.dumps(np.median(seconds, axis=0).tolist()))


def compile_for(config: str) -> None:
    """Analyse a study's own table with random voxels, which needs the same kernels."""
    settings = json.loads(Path(config).read_bytes())
    table, rng = pd.read_csv(settings["subjects"], sep=r"\s+"), np.random.default_rng(0)
    # Permutations of a large study use kernels of their own.
    side = round(np.cbrt(_LARGE / len(table))) + 1 if "inference" in settings else 4
    lesions = rng.random((side, side, side, len(table))) < rng.uniform(0.05, 0.6, len(table))
    options = {key: settings[key] for key in ("missing", "recode") if key in settings}
    if "inference" in settings:
        options["inference"] = settings["inference"] | {"permutations": 20}
    with warnings.catch_warnings(action="ignore"):
        image = nib.Nifti2Image(lesions.astype(np.uint8), np.eye(4))
        waldmap.fit_images(image, table, settings["formula"], **options)


if __name__ == "__main__":
    {"time_fits": time_fits, "compile_for": compile_for}[sys.argv[1]](sys.argv[2])
