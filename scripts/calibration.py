"""The simulations behind docs/calibration.md. Prints Markdown tables; uses one core.

python scripts/calibration.py MS50_FOLDER [--only {size,error,power}]
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, special
from threadpoolctl import threadpool_limits

from waldmap.cohort.lesions import read_lesions
from waldmap.cohort.sources import ImageSource
from waldmap.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.permutation import map_maxima, null_maxima
from waldmap.inference.problem import Layout, Problem
from waldmap.inference.pvalues import critical_value
from waldmap.inference.spatial import enhance, find_clusters
from waldmap.stats.bits import pack, unpack
from waldmap.stats.fit import fit_patterns

ALPHA = 0.05
SETTINGS = {"cluster_p": 0.01, "connectivity": 26}
COVARIATES = ("continuous", "binary", "skewed")
CONFOUNDING = 0.6  # the correlation of the tested covariate's latent normal with the confounders
ENGINE = Engine()

Row = list[str]


@dataclass(frozen=True)
class Cohort:
    """Lesions that stay as they are while covariates are drawn."""

    name: str
    bits: np.ndarray
    layout: Layout
    nuisance: np.ndarray  # the intercept and the confounders
    confounder: np.ndarray  # their combination that the tested covariate follows, standardised


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def read_ms50(folder: Path) -> tuple[Cohort, pd.DataFrame]:
    table = pd.read_csv(folder / "data_demo.dat", sep=r"\s+")
    lesions = read_lesions([ImageSource(f, str(folder / "images" / f)) for f in table.image_file])
    layout = Layout(lesions.grid.shape, lesions.voxels, lesions.pattern_of_voxel)
    nuisance = np.column_stack([np.ones(len(table)), table[["age", "sex", "EDSS"]]])
    confounder = standardised(standardised(table[["age", "EDSS"]].to_numpy()).sum(axis=1))
    return Cohort("ms50", lesions.bits, layout, nuisance, confounder), table


def simulate_cohort(subjects: int, width: int) -> Cohort:
    """Thresholded smooth noise in a cube. Incidence rises along one axis, and with age."""
    rng = np.random.default_rng([subjects, width])
    shape = (width,) * 3
    noise = ndimage.gaussian_filter(rng.normal(size=(subjects, *shape)), (0, 2, 2, 2), mode="wrap")
    age = standardised(rng.normal(size=subjects))
    eta = np.linspace(-2.4, -0.4, width) + 0.4 * age[:, None, None, None]
    responses = (noise / noise.std() < eta).reshape(subjects, -1).T
    voxels = np.flatnonzero(responses.any(axis=1) & ~responses.all(axis=1))
    bits, pattern = np.unique(pack(responses[voxels]), axis=0, return_inverse=True)
    nuisance = np.column_stack([np.ones(subjects), age])
    return Cohort("simulated", bits, Layout(shape, voxels, pattern.ravel()), nuisance, age)


def draw_design(
    cohort: Cohort, kind: str, rng: np.random.Generator, signal: np.ndarray | float = 0.0
) -> np.ndarray:
    """The nuisance columns, then a covariate that without ``signal`` is null given them."""
    noise = rng.normal(size=len(cohort.confounder)) + signal
    latent = CONFOUNDING * cohort.confounder + np.sqrt(1 - CONFOUNDING**2) * noise
    tested = {"continuous": latent, "binary": latent > 0, "skewed": np.exp(latent)}[kind]
    return np.column_stack([cohort.nuisance, tested])


def tstar_map(cohort: Cohort, design: np.ndarray) -> np.ndarray:
    tstar = fit_patterns(cohort.bits, design, np.eye(design.shape[1])[-1:]).tstar[:, 0]
    return np.nan_to_num(tstar)[cohort.layout.pattern_of_voxel]


def nilearn_fit(cohort: Cohort, design: np.ndarray, permutations: int = 0, seed: int = 0) -> dict:
    """Fitting each pattern once gives the same t and the same maxima as fitting each voxel."""
    from nilearn.mass_univariate import permuted_ols

    responses = unpack(cohort.bits, len(design)).T.astype(float)
    return permuted_ols(
        design[:, -1:], responses, design[:, 1:-1], n_perm=permutations, random_state=seed
    )


def rejections(cohort: Cohort, design: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """Whether each of the four corrections finds anything at the level ALPHA.

    Stops once further permutations could change none of the four answers.
    """
    observed = np.array(map_maxima(tstar_map(cohort, design), cohort.layout, SETTINGS))
    problem = Problem(cohort.bits, design, "probit", "mean")
    weight, settings = np.eye(design.shape[1])[-1], {**SETTINGS, "seed": seed}
    as_large = np.zeros(4)
    for start in range(0, permutations, 2):
        indices = range(start, min(start + 2, permutations))
        null = null_maxima(problem, cohort.layout, weight, indices, settings, None, ENGINE)
        as_large += (np.array(astuple(null)[:4]) >= observed[:, None]).sum(axis=1)
        rejected = (1 + as_large) / (1 + permutations) <= ALPHA
        if not rejected.any():
            break
    return rejected


def error_study(cohort: Cohort, data_sets: int, permutations: int) -> Iterator[Row]:
    yield ["covariate", "`logpFWE`", "`logpSize`", "`logpMass`", "`logpTFCE`", "`permuted_ols`"]
    for number, kind in enumerate(COVARIATES):
        found = []
        for i in range(data_sets):
            design = draw_design(cohort, kind, np.random.default_rng([1, number, i]))
            logp = nilearn_fit(cohort, design, permutations, i)["logp_max_t"].max()
            found.append([*rejections(cohort, design, permutations, i), 10**-logp < ALPHA + 1e-9])
        rates = np.mean(found, axis=0)
        yield [
            kind,
            *(f"{100 * r:.1f} ± {100 * np.sqrt(r * (1 - r) / data_sets):.1f}" for r in rates),
        ]


def scores(cohort: Cohort, design: np.ndarray) -> np.ndarray:
    """Each voxel's height, cluster mass and TFCE score, of t* and of nilearn's t."""
    layout, connectivity = cohort.layout, int(SETTINGS["connectivity"])
    linear = nilearn_fit(cohort, design)["t"][0][layout.pattern_of_voxel]
    found = np.zeros((3, 2, len(linear)))
    for method, values in enumerate([tstar_map(cohort, design), linear]):
        threshold = critical_value(SETTINGS["cluster_p"])
        clusters = find_clusters(values, layout, threshold, connectivity)
        found[0, method] = np.abs(values)
        found[1, method, clusters.members] = clusters.mass[clusters.cluster_of_member]
        found[2, method] = enhance(values, layout, connectivity)
    return found


def power_study(cohorts: Iterable[Cohort], nulls: int, effects: int) -> Iterator[Row]:
    """Each statistic gets the threshold that gives it a family-wise error of ALPHA."""
    yield ["lesions", "subjects", "covariate", "incidence", "peak", "mass", "TFCE"]
    for cohort in cohorts:
        subjects = len(cohort.confounder)
        responses = unpack(cohort.bits, subjects)
        incidence = responses.mean(axis=1)[cohort.layout.pattern_of_voxel]
        for number, kind in enumerate(COVARIATES[:2]):
            rng = np.random.default_rng([2, subjects, number])
            maxima = [scores(cohort, draw_design(cohort, kind, rng)).max(2) for _ in range(nulls)]
            thresholds = np.quantile(maxima, 1 - ALPHA, axis=0)
            for target in (0.1, 0.3):
                candidates = np.flatnonzero(np.abs(incidence / target - 1) < 0.25)
                found = []
                for voxel in rng.choice(candidates, effects):
                    lesioned = responses[cohort.layout.pattern_of_voxel[voxel]].astype(float)
                    signal = 6 / np.sqrt(subjects) * standardised(lesioned)
                    design = draw_design(cohort, kind, rng, signal)
                    found.append(scores(cohort, design)[:, :, voxel] > thresholds)
                cells = [f"{100 * a:.0f} / {100 * b:.0f}" for a, b in np.mean(found, axis=0)]
                yield [cohort.name, str(subjects), kind, f"{target:.0%}", *cells]


def rejection_rates(
    design: np.ndarray, incidence: float, slope: float, draws: int, bootstrap: int
) -> np.ndarray:
    """How often t, t* and t** reject for the last column, among voxels that would be analysed."""
    rng = np.random.default_rng([3, len(design), round(1000 * incidence)])
    eta = special.ndtri(incidence) * np.hypot(1, slope) + slope * standardised(design[:, -1])
    responses = rng.random((draws, len(design))) < special.ndtr(eta)
    bits = pack(responses[responses.any(axis=1) & ~responses.all(axis=1)])
    problem, weights = Problem(bits, design, "probit", "mean"), np.eye(design.shape[1])[-1:]
    fit = estimate(problem, weights, ENGINE, bootstrap_terms=[0], bootstrap=bootstrap)
    t = fit.effect / fit.se
    tstar = fit.shift + fit.scale * t
    statistics = np.hstack([t, tstar, tstar / fit.bootstrap_sd])
    return (np.abs(statistics) > critical_value(ALPHA)).mean(axis=0)


def size_study(table: pd.DataFrame, draws: int, bootstrap: int) -> Iterator[Row]:
    names = ("t̃", "t̃\\*", "t̃\\*\\*")
    yield ["subjects", "incidence", *(f"{what} {n}" for what in ("size", "power") for n in names)]
    covariates = table[["type2", "age", "sex", "EDSS", "PASAT", "DD"]]
    for copies in (1, 4, 10):
        design = np.tile(np.column_stack([np.ones(len(table)), covariates]), (copies, 1))
        for incidence in (0.02, 0.04, 0.1, 0.3):
            size = rejection_rates(design, incidence, 0, draws, bootstrap)
            power = rejection_rates(design, incidence, 5 / np.sqrt(len(design)), draws, bootstrap)
            cells = [*(f"{100 * r:.1f}" for r in size), *(f"{100 * r:.0f}" for r in power)]
            yield [str(len(design)), f"{incidence:.0%}", *cells]


def print_table(rows: Iterator[Row]) -> None:
    header = next(rows)
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the tables of docs/calibration.md.")
    parser.add_argument("ms50", type=Path, help="the folder with data_demo.dat and images/")
    parser.add_argument("--only", choices=["size", "error", "power"], help="run one study")
    parser.add_argument("--data-sets", type=int, default=400, help="null data sets per covariate")
    arguments = parser.parse_args()
    if not (arguments.ms50 / "data_demo.dat").is_file():
        parser.error(f"there is no data_demo.dat in {arguments.ms50}")
    if arguments.data_sets < 1:
        parser.error("--data-sets must be at least 1")
    ms50, table = read_ms50(arguments.ms50)
    studies = {
        "error": error_study(ms50, arguments.data_sets, permutations=39),
        "size": size_study(table, draws=5000, bootstrap=100),
        "power": power_study([ms50, simulate_cohort(200, 14)], nulls=600, effects=200),
    }
    with threadpool_limits(1):
        for name, rows in studies.items():
            if arguments.only in (None, name):
                print_table(rows)


if __name__ == "__main__":
    main()
