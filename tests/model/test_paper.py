"""The tables of Di Caterina & Kosmidis (2019), and the voxel kernel on the paper's cohort."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from waldmap.model.api import fit_model
from waldmap.model.fit import fit
from waldmap.model.glm import Binomial
from waldmap.model.regression import Regression
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.links import LINKS
from waldmap.stats.separation import is_separated

READING = {
    "ml": {
        "estimate": [1.123, -0.742, 0.486, -0.581, 3.304, 1.747, 1.229],
        "se": [0.143, 0.143, 0.133, 0.133, 0.223, 0.262, 0.267],
        "ciLow": [-1.019, 0.204, -0.845, 1.186, 0.639],
        "ciHigh": [-0.435, 0.752, -0.299, 2.214, 1.691],
    },
    "mean": {
        "estimate": [1.114, -0.734, 0.441, -0.532, 3.092, 1.654, 1.048],
        "se": [0.148, 0.148, 0.141, 0.140, 0.225, 0.264, 0.271],
        "ciLow": [-1.031, 0.165, -0.809, 1.134, 0.513],
        "ciHigh": [-0.446, 0.719, -0.257, 2.169, 1.574],
    },
}


@pytest.mark.parametrize("estimator", READING)
def test_reading_skills(shared_data, estimator):
    result = fit_model(
        pd.read_csv(shared_data / "paper/reading_skills.csv"),
        "accuracy ~ dyslexia * iq",
        family="beta",
        precision="dyslexia + iq",
        estimator=estimator,
        recode={"dyslexia": {"no": -1, "yes": 1}},  # as its tables need; its text says the reverse
    )
    for column, printed in READING[estimator].items():
        shown = result.drop([0, 4]) if column.startswith("ci") else result
        assert shown[column].round(3).tolist() == printed


def test_clotting(shared_data):
    """The paper's text names the concentration, but its table needs the logarithm."""
    table = pd.read_csv(shared_data / "paper/clotting.csv")
    result = fit_model(table, "time ~ log(plasma) * lot", family="gamma", estimator="ml")
    assert result["estimate"].round(3).tolist() == [5.503, -0.602, -0.584, 0.034]
    assert result["tstar"].round(3).tolist() == [28.953, -10.896, -2.173, 0.441]
    assert result["dispersion"].round(3).tolist() == [0.017] * 4
    assert result["t"][1:].round(3).tolist() == [-12.842, -2.563, 0.520]
    # The paper prints 34.126. This is R's glm with MASS::gamma.dispersion.
    assert_allclose(result["t"][0], 34.123565363, rtol=1e-9)
    # Rescaled to the moment estimate of the dispersion, the same t gives the paper's next column.
    linear = np.log(table["plasma"]), table["lot"] == "two"
    design = np.column_stack([np.ones(18), *linear, linear[0] * linear[1]])
    moment = np.sum((table["time"] / np.exp(design @ result["estimate"]) - 1) ** 2) / (18 - 4)
    rescaled = result["t"] * np.sqrt(result["dispersion"] / moment)
    assert rescaled.round(3).tolist() == [29.282, -11.020, -2.199, 0.446]


def test_crying_babies(shared_data):
    table, formula = pd.read_csv(shared_data / "paper/babies.csv"), "y ~ C(day) + lull - 1"
    ml = fit_model(table, formula, family="binomial", estimator="ml", likelihood_root=True)
    ml, mean = ml.iloc[-1], fit_model(table, formula, family="binomial").iloc[-1]
    printed = [1.4324, 2.1596, 1.9257, 0.0541]
    assert [round(ml[name], 4) for name in ("estimate", "r", "tstar", "p")] == printed
    printed = [1.1562, 0.6659, 1.7362, 1.9064, 0.0566]
    assert [round(mean[name], 4) for name in ("estimate", "se", "t", "tstar", "p")] == printed
    # The paper's 0.7341 and 1.9511 are those of R's glm at its default tolerance, which takes
    # the weights from the iteration before the last. These are glm's at epsilon = 1e-14.
    assert_allclose([ml["se"], ml["t"]], [0.734182505, 1.95097365], rtol=1e-8)


def test_a_short_coverage_study_agrees_with_the_paper(shared_data):
    study = runpy.run_path(str(Path(__file__).parents[2] / "scripts/coverage_study.py"))
    statistics = study["simulate"](pd.read_csv(shared_data / "paper/reading_skills.csv"), 150, 0)
    table = study["compare"](statistics)
    assert table["z"].abs().max() < 3.34
    assert not table["failed"].any()
    inflated = study["compare"]({key: 1.5 * values for key, values in statistics.items()})
    assert inflated["z"].abs().max() > 3.34


@pytest.fixture(scope="module")
def ms50(shared_data):
    table = pd.read_csv(shared_data / "ms50/data_demo.dat", sep=r"\s+")
    covariates = table[["type2", "age", "sex", "DD", "EDSS", "PASAT"]]
    reference = pd.read_csv(shared_data / "reference/ms50_brglm2.csv.gz", dtype={"pattern": str})
    patterns = np.array([list(pattern) for pattern in reference["pattern"].unique()]) == "1"
    return np.column_stack([np.ones(50), covariates]), patterns


@pytest.mark.parametrize("estimator", ["mean", "ml"])
@pytest.mark.parametrize("link", LINKS)
def test_the_voxel_kernel_agrees(ms50, link, estimator):
    design, patterns = ms50[0], ms50[1][::60]
    if estimator == "ml":
        patterns = patterns[[not is_separated(design, pattern) for pattern in patterns]]
    kernel = fit_patterns(pack(patterns), design, np.eye(7), link=link, estimator=estimator)
    model = Regression(Binomial(LINKS[link], np.ones(50)), [design])
    single = [fit(model, pattern.astype(float), estimator).wald for pattern in patterns]
    assert kernel.converged.all()
    assert_allclose([wald.t() for wald in single], kernel.t, rtol=1e-6, atol=1e-6)
    assert_allclose([wald.tstar() for wald in single], kernel.tstar, rtol=1e-6, atol=1e-6)
