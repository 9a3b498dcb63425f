"""The study's model for whether each region of the atlas has any lesion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from waldmap.analysis import stages
from waldmap.analysis.statistics import statistics_of
from waldmap.analysis.study import Study
from waldmap.base.engine import Engine
from waldmap.base.status import Status
from waldmap.cohort.images.overlays import Atlas
from waldmap.config.settings import Inference
from waldmap.inference.permutation import null_maxima
from waldmap.inference.pvalues import fdr_logp, permutation_p
from waldmap.stats.bits import pack


def region_tables(
    study: Study, atlas: Atlas, region_voxels: np.ndarray, settings: Inference, engine: Engine
) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each label of the study, a row per region. The corrections are over the regions."""
    hit = (region_voxels > 0).T
    codes = np.where(hit.all(axis=1), Status.ALWAYS_LESIONED, Status.NO_LESION)
    varying = np.flatnonzero(hit.any(axis=1) & ~hit.all(axis=1))
    bits = pack(hit[varying])
    estimates = stages.fit(study.plain_fit_job(), bits, engine)
    codes[varying] = estimates.status
    names = pd.Series([atlas.names[int(number)] for number in atlas.labels], dtype=object)
    regions = pd.DataFrame({"region": names, "label": atlas.labels, "lesions": hit.sum(axis=1)})
    statuses = pd.Series([Status(code).name.lower() for code in codes], dtype=object)

    for label in study.terms:
        statistics = statistics_of(label, study, estimates, settings.alpha)
        columns = dict(statistics.values)
        logp = columns.pop("logp")
        columns |= {"p": 10**-logp, "pFDR": 10 ** -fdr_logp(logp, np.ones(len(bits)), settings.fdr)}
        if settings.permutations and label in study.tested:
            maxima = np.zeros(0)
            if len(bits):
                job = study.permutation_job(label)
                test = job.model.problem(bits), None, job.tested.hypothesis()
                maxima = null_maxima(*test, range(settings.permutations), job.settings, engine).peak
            columns["pFWE"] = permutation_p(np.abs(statistics.permuted()), maxima)
        tests = pd.DataFrame(columns, index=varying, dtype=float)
        yield label, regions.join(tests).assign(status=statuses)
