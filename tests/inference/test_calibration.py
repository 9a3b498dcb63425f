"""Quick versions of scripts/calibration.py."""

import importlib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from waldmap.inference import score
from waldmap.inference.conditional import permutation
from waldmap.inference.conditional.regression import Regression


@pytest.fixture(scope="module")
def study():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).resolve().parents[2] / "scripts")
        names = ("cohorts", "models", "studies", "error", "interactions", "floor", "size", "power")
        names += ("families", "spatial")
        return SimpleNamespace(**{n: importlib.import_module(f"calibrations.{n}") for n in names})


def data_sets(study, cohort, count, *model, planted=0, **options):
    model = study.models.Model("", len(cohort.table), *model, **options)
    null = study.studies.NullStudy(model, cohort)
    return [null.data_set(np.random.default_rng(i), planted) for i in range(count)]


def findings(study, sets):
    """In how many data sets each family-wise correction finds something."""
    return sum(study.error.findings(data, i)[:4] for i, data in enumerate(sets))


def allowed(sets):
    return stats.binom.isf(0.005, len(sets), 0.05)


class PlainResiduals(SimpleNamespace):
    """Permuted residuals with no regard to their variance."""

    @classmethod
    def of(cls, values, nuisance, block):
        e = Regression.on(nuisance, block).residuals(values[:, None])[:, 0]
        return cls(keeps_values=False, drawn=lambda rng: values - e + rng.permutation(e))


def test_unequal_variance_holds_the_error_rate_on_real_lesions_where_plain_residuals_fail(
    study, shared_data, monkeypatch
):
    cohort, model = study.cohorts.real_cohort(shared_data, "ms50"), ("falling variance", "x", "x")
    sets = data_sets(study, cohort, 60, *model, confounding=1.6, statistic="tstar")
    assert 0 < findings(study, sets).max() <= allowed(sets)
    monkeypatch.setattr(permutation, "Permuted", PlainResiduals)
    assert findings(study, sets[:30]).max() > allowed(sets)


def test_an_interaction_with_a_confounder_holds_the_error_rate_where_sign_flips_fail(study):
    """The lesions fall again at a high v, which the model does not know."""
    cohort = study.cohorts.simulated_cohort(200, 6)
    bent = cohort.liability + (1.5 - 1.5 * np.abs(cohort.v))[:, None, None, None]
    sets = data_sets(study, replace(cohort, liability=bent), 60, "normal", "x * v", "x:v")
    assert findings(study, sets).max() <= allowed(sets)
    flipped = (study.interactions.sign_flips(data, i, 19) for i, data in enumerate(sets))
    assert sum(peaks.argmax() == 0 for peaks in flipped) > allowed(sets)


def test_a_strong_main_effect_does_not_pass_for_a_square(study, monkeypatch):
    cohort, model = study.cohorts.simulated_cohort(800, 5), ("normal", "x + I(x ** 2)", "I(x ** 2)")
    sets = data_sets(study, cohort, 30, *model, effect=0.8)
    assert findings(study, sets).max() <= allowed(sets)

    def linear(test, bits, fits):
        return test.drawn(bits, fits, test.observed[None])[0]

    monkeypatch.setattr(score.ScoreTest, "statistics", linear)
    assert findings(study, sets[:15]).max() > allowed(sets)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (("two groups", "x", "xB"), {"statistic": "tstar"}),
        (("falling variance", "x", "x"), {"sites": 5, "blocks": True}),
        (("skewed", "x", "x"), {"statistic": "tstar"}),
        (("three levels", "x", ["x"]), {"statistic": "tstar"}),
        (("normal", "bs(x, df=4)", ["bs(x, df=4)"]), {}),
        (("two groups", "x * time", "x[T.B]:time"), {"visits": "yearly"}),
        (("normal", "time", "time"), {"visits": "yearly"}),
    ],
    ids=str,
)
def test_family_wise_error_with_a_confounded_term(model, options, study):
    sets = data_sets(study, study.cohorts.simulated_cohort(60, 6), 60, *model, **options)
    assert 0 < findings(study, sets).max() <= allowed(sets)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (("normal", "x", "x"), {"statistic": "tstar"}),
        (("normal", "x * v", "x:v"), {"effect": 0.5}),
        (("three levels", "x", "= (xB + xC) / 2"), {"effect": 0.5}),
        (("two groups", "x * time", "x[T.B]:time"), {"visits": "yearly"}),
        (("normal", "time + I(time ** 2)", "I(time ** 2)"), {"visits": "uneven"}),
    ],
    ids=str,
)
def test_a_strong_effect_is_found(model, options, study):
    cohort = study.cohorts.simulated_cohort(300, 6)
    peak, _, mass, tfce = findings(
        study, data_sets(study, cohort, 3, *model, planted=0.7, **options)
    )
    assert peak == mass == tfce == 3


def test_the_generator_is_seeded_and_its_models_run(study):
    cohorts = {"cube": study.cohorts.simulated_cohort(80, 5)}
    header, *rows = study.error.error_study(cohorts, 0, range(6), 1)
    assert len({tuple(row[1:6]) for row in rows}) == 6 and {*map(len, rows)} == {len(header)}
    assert list(study.error.error_study(cohorts, 0, range(5, 6), 1))[1] == rows[5]


def test_the_floor_costs_power_only_where_few_lesions_change(study):
    _, *rows = study.floor.floor_study(200)
    power = np.array([row[2].split("/") for row in rows], float)
    assert (power[:, 0] <= power[:, 1]).all() and (power[2::3, 0] > 90).all()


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
    monkeypatch.setattr(study.power, "KINDS", {"normal": study.power.KINDS["normal"]})
    cohort = study.cohorts.simulated_cohort(200, 6)
    header, _, common = study.power.power_study({name: cohort}, nulls=20, effects=5)
    column = [title.split(":")[0] for title in header].index(statistic)
    assert min(map(float, common[column].split("/"))) >= 60


def test_one_sided_tests_hold_the_error_rate(study):
    cohort, model = study.cohorts.simulated_cohort(60, 6), ("skewed", "x", "x")
    sets = data_sets(study, cohort, 60, *model, alternative="less")
    assert 0 < findings(study, sets).max() <= allowed(sets)


def test_correction_across_terms_holds_the_error_rate_where_each_terms_own_does_not(study):
    cohort, sets = study.cohorts.simulated_cohort(60, 6), range(120)
    each, across = sum(study.families.family_findings(cohort, ("normal",) * 4, i) * 1 for i in sets)
    assert across.max() <= allowed(sets) < each.max()


def test_the_spatial_simulation_has_its_effects_where_it_says(study):
    table = pd.DataFrame({"female": np.arange(800) % 2, "group": np.arange(800) // 400})
    lesions = study.spatial.lesions(table, 1, np.random.default_rng(0))
    inner = lesions.reshape(-1, 2, 25, 2, 25)[:, :, 2:-2, :, 2:-2].mean(axis=(2, 4))
    m = np.ones(inner.shape)
    m[table.female == 1, :, 1] = m[table.group == 1, 1, 0] = 4
    for value in (1, 4):  # a square covers (1 + 9 + 25) / 3 of a quadrant's 625 pixels on average
        assert inner[m == value].mean() == pytest.approx(-np.expm1(-value * 35 / 1875), rel=0.08)
