"""Rerun the reading-skills coverage study of Di Caterina & Kosmidis (2019).

Samples are drawn from the maximum likelihood fit of the beta regression. The script prints the
coverage of the t and t* intervals beside the paper's, and exits with 1 if a difference is
beyond Monte Carlo error.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from tqdm import trange

from waldmap.base.tsv import tsv_text
from waldmap.model.beta import Beta
from waldmap.model.fit import fit
from waldmap.model.regression import Regression
from waldmap.stats.links import LINKS

LEVELS = (90, 95, 99)
TERMS = {"beta2": 1, "beta3": 2, "beta4": 3, "gamma2": 5, "gamma3": 6}
PAPER_SAMPLES = 50_000
# Per cent, by level and then by term: the paper's Table 2 and the N(0, 1) rows of its Table 3.
PAPER = {
    ("ml", "t"): [
        [86.9, 84.8, 85.0, 82.4, 79.1],
        [92.4, 91.0, 91.2, 89.1, 86.0],
        [97.7, 97.1, 97.2, 96.1, 94.4],
    ],
    ("ml", "tstar"): [
        [88.5, 87.1, 87.2, 83.5, 81.8],
        [93.7, 92.8, 92.8, 90.0, 88.6],
        [98.4, 98.0, 98.0, 96.6, 95.7],
    ],
    ("mean", "t"): [
        [88.1, 87.2, 87.3, 83.8, 82.7],
        [93.4, 92.9, 92.9, 90.2, 89.2],
        [98.2, 98.0, 98.0, 96.7, 96.1],
    ],
    ("mean", "tstar"): [
        [88.3, 87.3, 87.5, 83.9, 82.7],
        [93.5, 93.0, 93.0, 90.3, 89.2],
        [98.3, 98.0, 98.0, 96.8, 96.2],
    ],
}


def simulate(data: pd.DataFrame, samples: int, seed: int) -> dict[tuple[str, str], np.ndarray]:
    """Each statistic at the true value: an interval covers it if this is within ±z."""
    dyslexia = np.where(data["dyslexia"] == "yes", 1.0, -1.0)
    design = np.column_stack([np.ones(len(data)), dyslexia, data["iq"], dyslexia * data["iq"]])
    family = Beta(LINKS["logit"])
    model = Regression(family, [design, design[:, :3]])
    truth = fit(model, family.prepare(data["accuracy"].to_numpy()), "ml")
    eta, rng = model.rows @ truth.theta, np.random.default_rng(seed)
    statistics = {key: np.empty((samples, len(model.contrasts))) for key in PAPER}
    for sample in trange(samples, disable=None):
        y = family.simulate(eta, rng)
        for estimator in ("ml", "mean"):
            wald = fit(model, y, estimator, truth.theta).wald
            statistics[estimator, "t"][sample] = wald.t(truth.wald.estimate)
            statistics[estimator, "tstar"][sample] = wald.tstar(truth.wald.estimate)
    return statistics


def compare(statistics: dict[tuple[str, str], np.ndarray]) -> pd.DataFrame:
    """Coverage beside the paper's, with the difference in Monte Carlo standard errors as z."""
    rows = []
    for key, by_level in PAPER.items():
        for level, by_term in zip(LEVELS, by_level, strict=True):
            for (term, column), paper in zip(TERMS.items(), by_term, strict=True):
                values = statistics[key][:, column]
                # A failed fit gives no interval, so it counts as a miss.
                ours = 100 * np.mean(np.abs(values) <= special.ndtri(0.5 + level / 200))
                sampling = paper * (100 - paper) * (1 / len(values) + 1 / PAPER_SAMPLES)
                z = (ours - paper) / np.sqrt(sampling + 0.1**2 / 12)  # the paper rounds to 0.1
                rows.append((*key, term, level, ours, paper, z, np.isnan(values).sum()))
    columns = ["estimator", "statistic", "term", "level", "coverage", "paper", "z", "failed"]
    return pd.DataFrame(rows, columns=columns)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="ReadingSkills of R's betareg, as a CSV file")
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not arguments.table.is_file() or arguments.samples < 1:
        parser.error("give an existing table and at least one sample")
    table = compare(simulate(pd.read_csv(arguments.table), arguments.samples, arguments.seed))
    sys.stdout.write(tsv_text(table.round(2)))
    largest, limit = table["z"].abs().max(), -special.ndtri(0.025 / len(table))
    print(
        f"Largest |z| of {len(table)}: {largest:.2f}; Bonferroni's 5% limit is {limit:.2f}.",
        file=sys.stderr,
    )
    return int(largest > limit)


if __name__ == "__main__":
    sys.exit(main())
