"""A study's check of its own uncorrected p."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import waldmap
from fabricated import store, write_report
from image_cohort import nifti
from studies import values

RNG, N = np.random.default_rng(0), 400
V, Z = RNG.normal(size=(2, N))
# The long tail lies among the smallest lesions, where there is next to no risk.
TABLE = pd.DataFrame({"v": V, "normal": 0.5 * V + Z, "tailed": np.exp(0.8 * Z - 1.2 * V)})
LESIONS = RNG.normal(size=(10, 10, 4, N)) < np.linspace(-4.5, -1.5, 4)[:, None] + 1.3 * V


def analyse(formula, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = waldmap.fit_images(nifti(LESIONS), TABLE, formula, **settings)
    return results, [str(w.message) for w in caught if "logpFDR" in str(w.message)]


def permuting(term):
    return {"inference": {"permutations": 39, "statistic": "score", "terms": [term]}}


def test_a_wrong_uncorrected_p_is_measured_and_said_everywhere(tmp_path):
    results, said = analyse("v + tailed", **permuting("tailed"))
    about = results.summary["terms"]["tailed"]
    (row,) = (
        r for r in about["uncorrected_error"] if (r["lesions"], r["level"]) == ("10 to 49", 0.05)
    )
    counts = values(results.lesion_count)
    actual = np.mean(values(results.image("tailed", "logp"))[(counts >= 10) & (counts < 50)] > 1.3)
    assert row["too_high"] and actual > 0.2 and row["rate"] > 0.2
    store(results, tmp_path)
    page = write_report(tmp_path)
    for text in (page, *said):
        assert "Do not trust" in text and "Use its family-wise p-values" in text
    assert len(said) == 1 and "(too often)" in page
    assert "at |s*| > 2.58 for tailed" in page and "at uncorrected p < 0.01 for v" in page


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_one_is_measured_near_its_level_and_draws_nothing(seed):
    settings = permuting("normal")
    settings["inference"]["seed"] = seed
    results, said = analyse("v + normal", **settings)
    about = results.summary["terms"]["normal"]
    rates = [r["rate"] for r in about["uncorrected_error"] if r["level"] == 0.05]
    assert not said and "cautions" not in about and 0.025 < max(rates) < 0.075


def test_without_permutations_leverage_and_a_spline_draw_a_caution():
    assert stats.kurtosis(TABLE.tailed, fisher=False) > 15
    (said,) = analyse("v + tailed")[1]
    assert said.startswith("tailed: A few subjects have high leverage")
    assert analyse("v + poly(normal, 2)")[1][0].startswith(
        "polynormal1, polynormal2: It tests a curve"
    )
    joint = {"joint": {"curve": "normal"}, "inference": {"terms": ["curve"]}}
    (said,) = analyse("v + bs(normal, df=4)", **joint)[1]
    assert said.startswith("curve: It tests a curve in normal")
    assert not analyse("v + normal", joint={"both": ["v", "normal"]})[1]
