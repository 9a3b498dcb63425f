"""The size and power of the tests in one voxel."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from calibrations.cohorts import Loop, Row, standardised
from calibrations.error import ALPHA
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.inference.pvalues import critical_value
from waldmap.stats.bits import pack

TAIL = 0.001


def wald_statistics(
    design: np.ndarray, incidence: float, slope: float, draws: int, bootstrap: int
) -> np.ndarray:
    """|t|, |t*| and, with a bootstrap, |t**| of the last column in voxels that are analysed."""
    rng = np.random.default_rng([3, len(design), round(1000 * incidence)])
    eta = special.ndtri(incidence) * np.hypot(1, slope) + slope * standardised(design[:, -1])
    responses = rng.random((draws, len(design))) < special.ndtr(eta)
    bits = pack(responses[responses.any(axis=1) & ~responses.all(axis=1)])
    problem = Problem(bits, design, "probit", "mean")
    fit = estimate(
        problem, np.eye(design.shape[1])[-1:], Loop(), bootstrap_terms=[0], bootstrap=bootstrap
    )
    t = fit.effect / fit.se
    tstar = fit.shift + fit.scale * t
    return np.abs(np.hstack([t, tstar, tstar / fit.bootstrap_sd]))


def size_study(table: pd.DataFrame, draws: int, tail_draws: int, bootstrap: int) -> Iterator[Row]:
    names = ("t̃", "t̃*", "t̃**")
    columns = [f"{what} {name}" for what in ("size", "power") for name in names]
    yield ["subjects", "incidence", *columns, f"size {names[1]} at {TAIL:.1%}"]
    covariates = table[["type2", "age", "sex", "EDSS", "PASAT", "DD"]]
    for copies in (1, 4, 10):
        design = np.tile(np.column_stack([np.ones(len(table)), covariates]), (copies, 1))
        for incidence in (0.02, 0.04, 0.1, 0.3):
            draw = partial(wald_statistics, design, incidence)
            size, power = (
                100 * np.mean(draw(slope, count, bootstrap) > critical_value(ALPHA), axis=0)
                for slope, count in ((0, draws), (5 / np.sqrt(len(design)), draws // 4))
            )
            tail = 100 * np.mean(draw(0, tail_draws, 0)[:, 1] > critical_value(TAIL))
            cells = [*(f"{r:.1f}" for r in size), *(f"{r:.0f}" for r in power), f"{tail:.2f}"]
            yield [str(len(design)), f"{incidence:.0%}", *cells]
