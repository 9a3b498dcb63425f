"""Quick versions of scripts/calibration.py."""

import importlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from waldmap.config.settings import Inference
from waldmap.inference.problem import Problem
from waldmap.inference.redraw import shuffler
from waldmap.inference.redraw.residuals import Regression


@pytest.fixture(scope="module")
def study():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).resolve().parents[2] / "scripts")
        names = ("cohorts", "nulls", "error", "size", "power", "repeated")
        return SimpleNamespace(**{n: importlib.import_module(f"calibrations.{n}") for n in names})


def findings(study, cohort, null, data_sets, **settings):
    """In how many data sets each correction finds something."""
    found = 0
    for i in range(data_sets):
        design, hypothesis = null(cohort, np.random.default_rng(i))
        problem = Problem(cohort.bits, design, "probit", "mean")
        found += study.error.rejections(
            problem, cohort.layout, hypothesis, Inference(seed=i, **settings)
        )[0]
    return found


def allowed(data_sets):
    return stats.binom.isf(0.005, data_sets, 0.05)


class PlainResiduals:
    """Permuted residuals with no regard to their spread."""

    @classmethod
    def of(cls, values, nuisance, block):
        e = Regression.on(nuisance, block).residuals(values[:, None])
        return SimpleNamespace(change=lambda generator: generator.permutation(e) - e)


def test_unequal_spread_holds_the_error_rate_on_real_lesions_where_plain_residuals_fail(
    study, shared_data, monkeypatch
):
    def null(cohort, rng):
        v = cohort.confounder
        return study.nulls.last(cohort, v + np.exp(-0.8 * v) * rng.normal(size=len(v)))

    cohort = study.cohorts.real_cohort(shared_data, "ms50")
    for statistic in ("tstar", "score"):
        assert 0 < findings(study, cohort, null, 80, statistic=statistic).max() <= allowed(80)
    monkeypatch.setattr(shuffler, "Permuted", PlainResiduals)
    peak, *_, tfce = findings(study, cohort, null, 80)
    assert min(peak, tfce) > allowed(80)


@pytest.mark.parametrize(
    ("kind", "statistic"),
    [
        ("binary", "tstar"),
        ("blocks", "score"),
        ("skewed", "tstar"),
        ("factor", "tstar"),
        ("spline", "score"),
        ("square", "score"),
    ],
)
def test_family_wise_error_with_a_confounded_term(kind, statistic, study):
    null = (study.nulls.TERMS | study.nulls.JOINT)[kind]
    false = findings(study, study.cohorts.simulated_cohort(60, 6), null, 100, statistic=statistic)
    assert 0 < false.max() <= allowed(100)


@pytest.mark.parametrize("statistic", ["tstar", "score"])
def test_every_correction_finds_a_strong_effect(statistic, study):
    def effect(cohort, rng):
        load = study.cohorts.standardised(cohort.responses().sum(axis=0))
        return study.nulls.last(cohort, study.nulls.covariate("normal", cohort, rng, 3 * load))

    assert (
        findings(study, study.cohorts.simulated_cohort(60, 6), effect, 5, statistic=statistic).min()
        == 5
    )


def test_repeated_scans_hold_the_error_rate_and_find_a_planted_change(study):
    def found(kind, effect, data_sets):
        cohort, total = study.cohorts.simulated_cohort(400 if effect else 60, 6), 0
        for i in range(data_sets):
            scans, problem, test = study.repeated.longitudinal(
                cohort, kind, np.random.default_rng(i), effect
            )
            settings = Inference(seed=i, statistic="score")
            total += study.error.rejections(problem, scans.layout, test, settings)[0]
        return total

    assert max(found(kind, 0, 50).max() for kind in ("group", "time", "group × time")) <= allowed(
        50
    )
    assert found("group × time", 0.3, 5)[2] == 5


def test_size_is_nominal_at_common_voxels_and_lower_at_rare_ones(study):
    design = np.column_stack([np.ones(100), np.linspace(-1, 1, 100)])
    common, rare = (
        np.mean(study.size.wald_statistics(design, incidence, 0, 1500, 50) > 1.96, axis=0)
        for incidence in (0.3, 0.02)
    )
    np.testing.assert_allclose(common, 0.05, atol=3 * np.sqrt(0.05 * 0.95 / 1500))
    assert rare[1] < 0.02


@pytest.mark.parametrize(("name", "statistic"), [("simulated", "mass"), ("as real", "peak")])
def test_every_method_finds_the_planted_effect(name, statistic, study, monkeypatch):
    monkeypatch.setattr(study.power, "KINDS", ["normal"])
    cohort = study.cohorts.simulated_cohort(200, 6)
    header, _, common = study.power.power_study({name: cohort}, nulls=20, effects=5)
    assert min(map(float, common[header.index(statistic)].split("/"))) >= 60
