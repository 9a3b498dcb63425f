"""The study's model for whether each region of the atlas has any lesion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from waldmap.analysis.stages import varying_regions
from waldmap.analysis.statistics import Fits, tests_of
from waldmap.analysis.study import Study
from waldmap.base.status import Status
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.settings import Inference
from waldmap.inference.pvalues import permutation_p
from waldmap.stats.bits import pack


def region_patterns(lesions: Lesions) -> np.ndarray:
    return pack(lesions.region_voxels.T[varying_regions(lesions)] > 0)


def region_tables(
    study: Study, lesions: Lesions, fits: Fits, settings: Inference
) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each label of the study, a row per region. The corrections are over the regions."""
    hit, varying, atlas = lesions.region_voxels.T > 0, varying_regions(lesions), lesions.atlas
    assert atlas is not None
    codes = np.where(hit.all(axis=1), Status.ALWAYS_LESIONED, Status.NO_LESION)
    codes[varying] = fits.estimates.status
    names = pd.Series([atlas.names[int(number)] for number in atlas.labels], dtype=object)
    regions = pd.DataFrame({"region": names, "label": atlas.labels, "lesions": hit.sum(axis=1)})
    statuses = pd.Series([Status(code).name.lower() for code in codes], dtype=object)

    test_of = tests_of(study, fits, np.ones(len(varying), int), settings)
    for label in study.terms:
        statistics, null, _ = test_of(label)
        columns = dict(statistics.values)
        for name in ("p", "pFDR"):
            columns[name] = 10 ** -columns.pop(f"log{name}")
        if settings.permutations and label in study.tested:
            maxima = null.peak if null else np.zeros(0)
            columns["pFWE"] = permutation_p(np.abs(statistics.permuted()), maxima)
        tests = pd.DataFrame(columns, index=varying, dtype=float)
        yield label, regions.join(tests).assign(status=statuses)
