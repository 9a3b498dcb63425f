"""At one voxel, the fitted chance of a lesion along a covariate, beside the observed incidence."""

import numpy as np
import pandas as pd
from msgspec.structs import replace

from waldmap.analysis import stages
from waldmap.analysis.study import Study
from waldmap.base.engine import Engine
from waldmap.stats.bits import unpack

_MOST_GROUPS, _SMALLEST_GROUP = 8, 10


def curve_table(study: Study, variable: str, pattern: np.ndarray) -> pd.DataFrame:
    observed, scenarios = study.curves[variable].observed, study.curves[variable].scenarios
    job = replace(study.plain_fit_job(), joint=[], scenarios=scenarios)
    fitted = stages.fit(job, pattern[None], Engine()).probability[0]
    values = [scenario.values[variable] for scenario in scenarios]
    curve = pd.DataFrame({"source": "fitted", "value": values, "probability": fitted})

    cells, lesioned = pd.Series(observed), unpack(pattern[None], len(observed))[0]
    groups, place = cells, "first"
    if cells.dtype.kind in "fiu" and cells.nunique() > _MOST_GROUPS:
        count = int(np.clip(len(cells) // _SMALLEST_GROUP, 2, _MOST_GROUPS))
        groups, place = (cells.rank() - 1) * count // len(cells), "mean"
    seen = pd.DataFrame({"cell": cells, "lesioned": lesioned}).groupby(groups)
    points = seen.agg(
        value=("cell", place), probability=("lesioned", "mean"), subjects=("cell", "size")
    )
    curve["subjects"] = len(cells)
    return pd.concat([curve, points.assign(source="observed")], ignore_index=True)
