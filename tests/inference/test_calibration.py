"""Quick versions of scripts/calibration.py."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "calibration.py"


@pytest.fixture(scope="module")
def study():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def findings(study, cohort, kind, data_sets, signal=0.0):
    """In how many data sets each permutation correction finds something."""
    rng = np.random.default_rng(0)
    designs = (study.draw_design(cohort, kind, rng, signal) for _ in range(data_sets))
    return sum(study.rejections(cohort, design, 19, i)[:4] for i, design in enumerate(designs))


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_family_wise_error_with_a_confounded_covariate(kind, study):
    false = findings(study, study.simulate_cohort(60, 6), kind, 120)
    assert false.max() <= stats.binom.isf(0.005, 120, 0.05)
    assert false.min() > 0


def test_every_correction_finds_a_strong_effect(study):
    cohort = study.simulate_cohort(60, 6)
    load = cohort.responses().sum(axis=0)
    assert findings(study, cohort, "continuous", 5, 3 * study.standardised(load)).min() == 5


def test_family_wise_error_with_real_lesions(study, shared_data):
    cohort, _ = study.read_ms50(shared_data / "ms50")
    assert findings(study, cohort, "binary", 20).max() <= stats.binom.isf(0.005, 20, 0.05)


def test_size_is_nominal_at_common_voxels_and_lower_at_rare_ones(study):
    design = np.column_stack([np.ones(100), np.linspace(-1, 1, 100)])
    common, rare = (
        np.mean(study.wald_statistics(design, incidence, 0, 1500, 50) > 1.96, axis=0)
        for incidence in (0.3, 0.02)
    )
    np.testing.assert_allclose(common, 0.05, atol=3 * np.sqrt(0.05 * 0.95 / 1500))
    assert rare[1] < 0.02


@pytest.mark.parametrize(("planted_in", "statistic"), [("lesions", "mass"), ("covariate", "peak")])
def test_both_methods_find_the_planted_effect(planted_in, statistic, study):
    cohort = study.simulate_cohort(100, 6)
    if planted_in == "covariate":
        cohort = replace(cohort, liability=None)
    header, *rows = study.power_study({"test": cohort}, nulls=20, effects=5)
    assert [len(row) for row in rows] == [len(header)] * 6
    continuous_at_common_voxels = rows[1][header.index(statistic)]
    assert min(map(float, continuous_at_common_voxels.split("/"))) >= 60
