"""The simulations behind docs/calibration.md. Prints Markdown tables; uses one core.

python scripts/calibration.py MS50_FOLDER [--only {error,size,power}] [--data-sets N]
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, special
from threadpoolctl import threadpool_limits

from waldmap.analysis.stages import layout_of
from waldmap.base.engine import Engine
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.patterns.reading import read_lesions
from waldmap.config.settings import Inference
from waldmap.inference.estimates import estimate
from waldmap.inference.permutation import map_maxima, null_maxima
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.pvalues import critical_value, fdr_logp, normal_logp
from waldmap.inference.spatial import enhance, find_clusters
from waldmap.stats.bits import pack, unpack
from waldmap.stats.fit import fit_patterns

ALPHA, TAIL = 0.05, 0.001
CLUSTER_P, CONNECTIVITY = 0.01, 26
SETTINGS = Inference(cluster_p=CLUSTER_P, connectivity=CONNECTIVITY)
CONFOUNDING = 0.6  # the correlation of the tested covariate's latent normal with the confounders
COVARIATES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "continuous": lambda latent: latent,
    "binary": lambda latent: latent > 0,
    "skewed": np.exp,
}

Row = list[str]


class Loop(Engine):
    """Spares Dask's start-up, which would be paid for every single permutation."""

    def map(self, function: Callable, blocks: Sequence, shared: Any, what: str) -> list:
        return [function(block, shared) for block in blocks]


@dataclass(frozen=True)
class Cohort:
    """Lesions and confounders, which stay as they are while the tested covariate is drawn."""

    bits: np.ndarray
    layout: Layout
    nuisance: np.ndarray  # the intercept and the confounders
    confounder: np.ndarray  # their combination that the tested covariate follows, standardised
    liability: np.ndarray | None = None  # (subjects, x, y, z), if simulated: lesioned where > 0

    def responses(self) -> np.ndarray:
        return unpack(self.bits, len(self.confounder))


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def read_ms50(folder: Path) -> tuple[Cohort, pd.DataFrame]:
    table = pd.read_csv(folder / "data_demo.dat", sep=r"\s+")
    lesions = read_lesions([ImageSource(f, str(folder / "images" / f)) for f in table.image_file])
    nuisance = np.column_stack([np.ones(len(table)), table[["age", "sex", "EDSS"]]])
    confounder = standardised(standardised(table[["age", "EDSS"]].to_numpy()).sum(axis=1))
    return Cohort(lesions.bits, layout_of(lesions), nuisance, confounder), table


def confounded_by_volume(cohort: Cohort) -> Cohort:
    """Log lesion volume is the hardest confounder: it predicts every voxel."""
    volume = standardised(np.log(np.bincount(cohort.layout.pattern_of_voxel) @ cohort.responses()))
    return replace(cohort, nuisance=np.column_stack([cohort.nuisance, volume]), confounder=volume)


def simulate_cohort(subjects: int, width: int) -> Cohort:
    """Thresholded smooth noise in a cube. Incidence rises along one axis, and with age."""
    rng = np.random.default_rng([subjects, width])
    noise = rng.normal(size=(subjects, width, width, width))
    noise = ndimage.gaussian_filter(noise, (0, 2, 2, 2), mode="wrap")
    age = standardised(rng.normal(size=subjects))
    eta = np.linspace(-2.4, -0.4, width) + 0.4 * age[:, None, None, None]
    return thresholded(eta - noise / noise.std(), age)


def thresholded(liability: np.ndarray, age: np.ndarray) -> Cohort:
    responses = (liability > 0).reshape(len(age), -1).T
    voxels = np.flatnonzero(responses.any(axis=1) & ~responses.all(axis=1))
    bits, pattern = np.unique(pack(responses[voxels]), axis=0, return_inverse=True)
    layout = Layout(liability.shape[1:], voxels, pattern.ravel())
    return Cohort(bits, layout, np.column_stack([np.ones(len(age)), age]), age, liability)


def draw_design(
    cohort: Cohort, kind: str, rng: np.random.Generator, signal: np.ndarray | float = 0.0
) -> np.ndarray:
    """The nuisance columns, then a covariate that without ``signal`` is null given them."""
    noise = rng.normal(size=len(cohort.confounder)) + signal
    latent = CONFOUNDING * cohort.confounder + np.sqrt(1 - CONFOUNDING**2) * noise
    return np.column_stack([cohort.nuisance, COVARIATES[kind](latent)])


def last_column(design: np.ndarray) -> np.ndarray:
    return np.eye(design.shape[1])[-1:]


def tstar_map(cohort: Cohort, design: np.ndarray) -> np.ndarray:
    tstar = fit_patterns(cohort.bits, design, last_column(design)).tstar[:, 0]
    return np.nan_to_num(tstar)[cohort.layout.pattern_of_voxel]


def nilearn_fit(cohort: Cohort, design: np.ndarray, permutations: int = 0, seed: int = 0) -> dict:
    """Fitting each pattern once gives the same t and the same maxima as fitting each voxel."""
    responses = cohort.responses().T.astype(float)
    return permuted_ols(
        design[:, -1:], responses, design[:, 1:-1], n_perm=permutations, random_state=seed
    )


def rejections(cohort: Cohort, design: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """Whether each of the four corrections, and then FDR, finds anything at the level ALPHA.

    Stops once further permutations could change none of the answers.
    """
    tstar = tstar_map(cohort, design)
    observed = np.array(map_maxima(tstar, cohort.layout, SETTINGS))
    problem = Problem(cohort.bits, design, "probit", "mean")
    weight, settings = last_column(design)[0], Inference(seed=seed)
    as_large = np.zeros(4)
    for i in range(permutations):
        null = null_maxima(problem, cohort.layout, weight, range(i, i + 1), settings, None, Loop())
        as_large += np.concatenate(astuple(null)[:4]) >= observed
        rejected = (1 + as_large) / (1 + permutations) <= ALPHA
        if not rejected.any():
            break
    fdr = fdr_logp(normal_logp(tstar), np.ones(len(tstar)), "bh")
    return np.append(rejected, 10 ** -fdr.max() <= ALPHA)


def error_rates(cohort: Cohort, kind: str, data_sets: int, permutations: int) -> Row:
    found = []
    for i in range(data_sets):
        rng = np.random.default_rng([1, list(COVARIATES).index(kind), i])
        design = draw_design(cohort, kind, rng)
        logp = nilearn_fit(cohort, design, permutations, i)["logp_max_t"].max()
        found.append([*rejections(cohort, design, permutations, i), 10**-logp < ALPHA + 1e-9])
    return [f"{100 * rate:.2f}" for rate in np.mean(found, axis=0)]


def error_study(ms50: Cohort, data_sets: int, permutations: int) -> Iterator[Row]:
    maps = ("logpFWE", "logpSize", "logpMass", "logpTFCE", "logpFDR", "permuted_ols")
    yield ["confounder", "covariate", *(f"`{name}`" for name in maps)]
    cases = [("age, EDSS", ms50, kind) for kind in COVARIATES]
    cases.append(("lesion volume", confounded_by_volume(ms50), "binary"))
    for confounder, cohort, kind in cases:
        yield [confounder, kind, *error_rates(cohort, kind, data_sets, permutations)]


def scores(cohort: Cohort, design: np.ndarray) -> np.ndarray:
    """Each voxel's height, cluster mass and TFCE score, of t* and of nilearn's t."""
    layout, degrees = cohort.layout, len(design) - design.shape[1]
    linear = nilearn_fit(cohort, design)["t"][0][layout.pattern_of_voxel]
    maps = [
        (tstar_map(cohort, design), critical_value(CLUSTER_P)),
        (linear, -special.stdtrit(degrees, CLUSTER_P / 2)),
    ]
    found = np.zeros((3, 2, len(linear)))
    for method, (values, threshold) in enumerate(maps):
        clusters = find_clusters(values, layout, threshold, CONNECTIVITY)
        found[0, method] = np.abs(values)
        found[1, method, clusters.members] = clusters.mass[clusters.cluster_of_member]
        found[2, method] = enhance(values, layout, CONNECTIVITY)
    return found


def scores_of_effect(cohort: Cohort, kind: str, voxel: int, rng: np.random.Generator) -> np.ndarray:
    """Plant an effect at a voxel, and score it there.

    Real lesions cannot be changed, so they move the covariate, which is the linear model's own
    setting. Simulated lesions follow the covariate in a ball, which is the probit model's.
    """
    layout, root = cohort.layout, np.sqrt(len(cohort.confounder))
    if cohort.liability is None:
        lesioned = cohort.responses()[layout.pattern_of_voxel[voxel]].astype(float)
        design = draw_design(cohort, kind, rng, 6 / root * standardised(lesioned))
        return scores(cohort, design)[:, :, voxel]
    design, centre = draw_design(cohort, kind, rng), layout.voxels[voxel]
    offsets = np.indices(layout.shape).T - np.unravel_index(centre, layout.shape)
    ball = np.linalg.norm(offsets, axis=-1).T <= 3
    effect = np.multiply.outer(7 / root * standardised(design[:, -1]), ball)
    changed = thresholded(cohort.liability + effect, cohort.confounder)
    return scores(changed, design)[:, :, changed.layout.voxels == centre].max(axis=2, initial=0)


def power_study(cohorts: dict[str, Cohort], nulls: int, effects: int) -> Iterator[Row]:
    """Each statistic gets the threshold that gives it a family-wise error of ALPHA."""
    yield ["lesions", "covariate", "incidence", "peak", "mass", "TFCE"]
    for name, cohort in cohorts.items():
        incidence = cohort.responses().mean(axis=1)[cohort.layout.pattern_of_voxel]
        for number, kind in enumerate(COVARIATES):
            rng = np.random.default_rng([2, len(cohort.confounder), number])
            maxima = [scores(cohort, draw_design(cohort, kind, rng)).max(2) for _ in range(nulls)]
            thresholds = np.quantile(maxima, 1 - ALPHA, axis=0)
            for target in (0.1, 0.3):
                voxels = rng.choice(np.flatnonzero(np.abs(incidence / target - 1) < 0.25), effects)
                found = [scores_of_effect(cohort, kind, v, rng) > thresholds for v in voxels]
                cells = [f"{100 * a:.0f} / {100 * b:.0f}" for a, b in np.mean(found, axis=0)]
                yield [name, kind, f"{target:.0%}", *cells]


def wald_statistics(
    design: np.ndarray, incidence: float, slope: float, draws: int, bootstrap: int
) -> np.ndarray:
    """|t|, |t*| and, with a bootstrap, |t**| of the last column in voxels that are analysed."""
    rng = np.random.default_rng([3, len(design), round(1000 * incidence)])
    eta = special.ndtri(incidence) * np.hypot(1, slope) + slope * standardised(design[:, -1])
    responses = rng.random((draws, len(design))) < special.ndtr(eta)
    bits = pack(responses[responses.any(axis=1) & ~responses.all(axis=1)])
    problem = Problem(bits, design, "probit", "mean")
    fit = estimate(problem, last_column(design), Loop(), bootstrap_terms=[0], bootstrap=bootstrap)
    t = fit.effect / fit.se
    tstar = fit.shift + fit.scale * t
    return np.abs(np.hstack([t, tstar, tstar / fit.bootstrap_sd]))


def size_study(table: pd.DataFrame, draws: int, tail_draws: int, bootstrap: int) -> Iterator[Row]:
    names = ("t̃", "t̃\\*", "t̃\\*\\*")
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


def print_table(rows: Iterator[Row]) -> None:
    header = next(rows)
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the tables of docs/calibration.md.")
    parser.add_argument("ms50", type=Path, help="the folder with data_demo.dat and images/")
    parser.add_argument("--only", choices=["error", "size", "power"], help="run one study")
    parser.add_argument("--data-sets", type=int, default=400, help="null data sets per covariate")
    arguments = parser.parse_args()
    if not (arguments.ms50 / "data_demo.dat").is_file():
        parser.error(f"there is no data_demo.dat in {arguments.ms50}")
    if arguments.data_sets < 1:
        parser.error("--data-sets must be at least 1")
    ms50, table = read_ms50(arguments.ms50)
    cohorts = {"ms50": ms50, "simulated": simulate_cohort(200, 14)}
    studies = {
        "error": error_study(ms50, arguments.data_sets, permutations=19),
        "size": size_study(table, draws=4000, tail_draws=100_000, bootstrap=200),
        "power": power_study(cohorts, nulls=600, effects=200),
    }
    with threadpool_limits(1):
        for name, rows in studies.items():
            if arguments.only in (None, name):
                print_table(rows)


if __name__ == "__main__":
    main()
