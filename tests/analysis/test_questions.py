"""Joint tests, predictions, regions and repeated scans, as a user asks for them."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special

import naive
import waldmap
from fabricated import store, write_report
from image_cohort import nifti
from studies import CHECKOUT, SHAPE, cohort, values
from waldmap.cli import main

TABLE, LESIONS = cohort()
TABLE["type"] = np.array(["RR", "SP", "PP"])[np.arange(len(TABLE)) % 3]
ATLAS = np.zeros(SHAPE, np.int16)
ATLAS[1:3, 1:3, 1], ATLAS[5, 5:8, 5], ATLAS[0], ATLAS[1:-1, 8:, :] = 1, 2, 3, 4
PREDICTIONS = {"young": {"age": 30}, "old": {"age": 70}, "all": {}}


def analyse(formula="age + type", table=TABLE, lesions=LESIONS, **settings):
    return waldmap.fit_images([nifti(volume) for volume in lesions], table, formula, **settings)


def at_mask(results, image):
    return values(image)[values(results.mask) > 0]


@pytest.mark.parametrize("statistic", ["tstar", "score"])
def test_a_joint_test_does_not_depend_on_the_reference_level_or_the_spelling(statistic):
    inference = {"permutations": 19, "statistic": statistic, "terms": ["groups"]}
    first = analyse(joint={"groups": "type"}, inference=inference)
    pairs = {"a": "typePP", "b": "typeRR", "c": "typePP - typeRR"}
    formula = "age + C(type, contr.treatment('SP'))"
    second = analyse(formula, contrasts=pairs, joint={"groups": list(pairs)}, inference=inference)
    assert first.statistics("groups") == second.statistics("groups")
    assert {"chi2", "logp", "logpFDR", "logpFWE", "logpTFCE", "thresholded"} <= {
        *first.statistics("groups")
    }
    assert ("score" in first.statistics("groups")) == (statistic == "score")
    assert "logpFWE" not in first.statistics("age")
    for stat in first.statistics("groups"):
        np.testing.assert_allclose(
            *(values(r.image("groups", stat)) for r in (first, second)), atol=2e-5
        )
    chi2 = at_mask(first, first.image("groups", "chi2"))
    np.testing.assert_allclose(
        at_mask(first, first.image("groups", "logp")), chi2 / 2 / np.log(10), atol=1e-6
    )
    assert "sign" not in first.clusters("groups")


def test_terms_that_share_a_variable_are_permuted_by_the_score_and_a_factor_stratifies():
    results = analyse("age * sex + type", inference={"permutations": 3})
    terms = results.summary["terms"]
    assert {
        label: (t.get("scheme"), t.get("permuted_statistic")) for label, t in terms.items()
    } == {
        "Intercept": (None, None),
        "age": ("permuted", "score"),
        **dict.fromkeys(["sexM", "ageXsexM"], ("labels", "score")),
        **dict.fromkeys(["typeRR", "typeSP"], ("labels", "tstar")),
    }
    assert b"3 permutations of score" in results.image("age", "logpMass").header["descrip"].item()
    unasked, asked = (
        analyse(inference={"permutations": 19, "terms": ["age"], "blocks": b})
        for b in (None, "type")
    )
    np.testing.assert_array_equal(*(values(r.image("age", "logpTFCE")) for r in (unasked, asked)))


def test_a_contrast_of_covariates_is_permuted_by_the_score():
    table = TABLE.assign(onset=np.random.default_rng(0).normal(size=len(TABLE)))
    contrasts = {"gap": "age - onset", "decade": "10 * age", "types": "typeRR - typeSP"}
    inference = {"permutations": 3, "terms": list(contrasts)}
    results = analyse("age + onset + type", table, contrasts=contrasts, inference=inference)
    found = [results.summary["terms"][label]["permuted_statistic"] for label in contrasts]
    assert found == ["score", "tstar", "tstar"]


def test_only_a_factor_is_permuted_by_its_chi2():
    joint = {"curve": "bs(age, df=4)", "groups": "type", "both": ["sex", "type"]}
    inference = {"permutations": 3, "terms": list(joint)}
    terms = analyse("bs(age, df=4) + sex + type", joint=joint, inference=inference).summary["terms"]
    assert [terms[label]["permuted_statistic"] for label in joint] == ["score", "chi2", "score"]


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
def test_probabilities_equal_their_twin_and_with_nothing_set_the_incidence(link):
    results = analyse(
        "scale(age) * sex", link=link, predictions=PREDICTIONS, comparisons={"d": ["old", "young"]}
    )
    np.testing.assert_allclose(values(results.prediction("all")), LESIONS.mean(axis=0), atol=1e-7)

    def design(age):
        male, age = TABLE.sex == "M", age + 0 * TABLE.age
        return np.column_stack([np.ones(len(TABLE)), age, male, age * male]).astype(float)

    for voxel in [(1, 1, 1), (2, 3, 2), (6, 6, 6)]:
        y = LESIONS[:, *voxel]
        beta = naive.fit(design(TABLE.age), y, link, "mean")
        old, young = (
            naive.probability(design(TABLE.age), design(a), y, beta, link) for a in (70, 30)
        )
        maps = (
            results.prediction("old"),
            results.comparison("d"),
            results.comparison("d", "riskRatio"),
        )
        assert [values(m)[voxel] for m in maps] == pytest.approx(
            [old, old - young, old / young], rel=1e-5
        )


@pytest.mark.filterwarnings("ignore:More than 75%")
def test_the_risk_difference_recovers_the_planted_one_through_a_spline():
    rng, n = np.random.default_rng(0), 1000
    age, other = rng.uniform(20, 80, n), rng.normal(size=n)

    def risk(age):
        return special.ndtr(-1.3 + ((age - 40) / 30) ** 2 + 0.5 * other)

    lesions = rng.random((n, 5, 5, 4)) < risk(age)[:, None, None, None]
    results = waldmap.fit_images(
        nifti(np.moveaxis(lesions, 0, -1)), pd.DataFrame({"age": age, "other": other}),
        "bs(age, df=4) + other", predictions=PREDICTIONS, comparisons={"d": ["old", "young"]},
    )  # fmt: skip
    found, planted = values(results.comparison("d")), np.mean(risk(70) - risk(30))
    assert abs(found.mean() - planted) < 3 * found.std() / 10 < 0.1 * planted


def test_the_curve_passes_through_the_predictions_at_the_strongest_peak():
    ages = {"low": {"age": TABLE.age.min()}, "high": {"age": TABLE.age.max()}}
    results = analyse(predictions=ages | {"sp": {"type": "SP"}})
    for term, rows, labels in [("age", [0, -1], ages), ("typeSP", [2], ["sp"])]:
        curve, tstar = results.table(f"contrast-{term}_curve"), np.abs(values(results.image(term)))
        place = np.linalg.solve(results.mask.affine, [*curve.loc[0, ["x", "y", "z"]], 1.0])
        voxel = tuple(np.rint(place[:3]).astype(int))
        fitted, seen = (curve[curve.source == source] for source in ("fitted", "observed"))
        assert tstar[voxel] == tstar.max()
        expected = [values(results.prediction(label))[voxel] for label in labels]
        assert fitted.probability.iloc[rows].tolist() == pytest.approx(expected, rel=1e-5)
        assert seen.subjects.sum() == len(TABLE)
        assert seen.probability @ seen.subjects == pytest.approx(LESIONS[:, *voxel].sum())


def test_a_column_of_truth_values_is_set_by_one():
    table, at = TABLE.assign(male=TABLE["sex"] == "M"), {"a": {"male": True}, "b": {"male": 1}}
    results = analyse("age + male", table, predictions=at)
    np.testing.assert_array_equal(*(values(results.prediction(label)) for label in at))


def test_a_value_beyond_the_cohort_draws_a_warning():
    with pytest.warns(
        waldmap.InputWarning, match=r"predictions.old: age = 700 is outside .* 2\d to 7\d"
    ):
        analyse(predictions={"old": {"age": 700}})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"joint": {"g": "typ"}}, "joint.g: the design has no term 'typ'. Did you mean 'type'"),
        (
            {"predictions": {"a": {"type": "XX"}}},
            "predictions.a: no included subject has the level",
        ),
        ({"predictions": {"a": {"sex": "F"}}}, "predictions.a: the formula uses no column 'sex'"),
        ({"predictions": PREDICTIONS, "comparisons": {"d": ["old"]}}, "must list two predictions"),
        (
            {"predictions": PREDICTIONS, "comparisons": {"d": ["old", "yung"]}},
            "Did you mean 'young'",
        ),
        (
            {"repeated": "type", "inference": {"bootstrap": 9}},
            "simulates every scan as independent",
        ),
        (
            {"repeated": "type", "inference": {"permutations": 9}},
            "Set `inference.statistic: score`",
        ),
        (
            {"joint": {"g": "type"}, "inference": {"permutations": 9, "blocks": "type"}},
            "part of 'g'",
        ),
    ],
)
def test_a_question_that_cannot_be_asked_is_explained(settings, message):
    with pytest.raises(waldmap.InputError, match=message):
        analyse(**settings)


def test_regions_equal_single_models_and_those_without_variation_are_only_listed():
    results = analyse(atlas=nifti(ATLAS), joint={"groups": "type"}, inference={"permutations": 39})
    table = results.regions("age")
    hit = np.array([LESIONS[:, label == ATLAS].any(axis=1) for label in (1, 2, 3, 4)])
    assert table.lesions.tolist() == hit.sum(axis=1).tolist()
    assert table.status.tolist() == ["fitted", "fitted", "no_lesion", "always_lesioned"]
    assert table.loc[2:, "effect":"pFWE"].isna().all(axis=None)
    for row in (0, 1):
        model = waldmap.fit_model(
            TABLE.assign(y=hit[row] * 1), "y ~ age + type", family="binomial", link="probit"
        )
        expected = model.set_index("term").loc[
            "age", ["estimate", "se", "tstar", "ciLow", "ciHigh", "p"]
        ]
        found = table.loc[row, ["effect", "se", "tstar", "ciLow", "ciHigh", "p"]]
        np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=1e-6)
    assert table.pFDR[0] == pytest.approx(2 * table.p[0])
    assert table.pFWE[0] <= 0.05 < table.pFWE[1]
    assert results.regions("groups")[["chi2", "pFWE"]][:2].notna().all(axis=None)


def test_an_atlas_with_no_region_to_test_gives_a_table_all_the_same():
    results = analyse(atlas=nifti(np.where(ATLAS > 2, ATLAS, 0)), inference={"permutations": 3})
    assert results.regions("age").pFWE.isna().tolist() == [True, True]


def test_each_scan_entered_twice_adds_no_evidence():
    twice = pd.concat([TABLE, TABLE], ignore_index=True).assign(visit=np.arange(80) // 40)
    options = {"estimator": "ml", "joint": {"both": ["age", "score"]}, "atlas": nifti(ATLAS)}
    once = analyse("age + score", **options)
    results = analyse(
        "age + score", twice, [*LESIONS, *LESIONS], repeated="participant_id", **options
    )
    assert (results.summary["people"], results.summary["subjects"]) == (40, 80)
    np.testing.assert_array_equal(values(results.minority_count), values(once.minority_count))
    # The sandwich is larger in some voxels. Elsewhere the exchangeable variance is exact.
    for term, stat in [("age", "t"), ("both", "chi2")]:
        ratio = at_mask(once, results.image(term, stat)) / at_mask(once, once.image(term, stat))
        assert np.nanmax(ratio) == pytest.approx(1, abs=1e-4) and np.nanmedian(ratio) > 0.8
    assert (results.regions("age").se[:2] > 0.9999 * once.regions("age").se[:2]).all()


def test_the_report_and_the_viewer_show_every_answer(tmp_path, capsys, monkeypatch):
    table = TABLE.assign(person=np.arange(40) % 32)
    results = analyse(
        table=table, repeated="person", atlas=nifti(ATLAS), joint={"both": ["age", "type"]},
        predictions=PREDICTIONS | {"<b>": {"type": "SP"}}, comparisons={"d": ["old", "young"]},
        inference={"permutations": 39, "statistic": "score", "corrections": ["mass", "peak"]},
    )  # fmt: skip
    store(results, tmp_path)
    words = write_report(tmp_path)
    for expected in [
        "fitted to 40 scans of 32 people",
        "Effects are population averages",
        "survive family-wise correction by cluster mass of the score s* (p ≤ 0.05)",
        "A joint test on 3 degrees of freedom",
        "old: age = 70; all: as observed; b: type = SP",
        "Regions: 1 of 4 survive",
        "this rule is waldmap's own",
        "correction for skewness that is waldmap's own",
        "each person's residuals were flipped together",
        "by the maximum cluster mass",
        "Puhr R, Heinze G",
        "whether each region of the atlas had any lesion",
    ]:
        assert expected in words
    drawn = {path.stem for path in tmp_path.glob("figures/*")}
    kinds = ["age_curve", "typeSP_curve", "age_regions", "both_glass", "both_montage"]
    assert {"predictions", "comparison-d", *(f"contrast-{kind}" for kind in kinds)} <= drawn

    monkeypatch.setenv("PATH", "")
    for name, file in [
        ("age", "age_stat-thresholded"),
        ("both", "contrast-both"),
        ("old", "prediction-old"),
        ("<b>", "prediction-b"),
        ("d", "riskDifference"),
    ]:
        assert main(["view", str(tmp_path), name]) == 0
        assert file in capsys.readouterr().out
    assert main(["view", str(tmp_path), "olde"]) == 1
    assert "Did you mean 'old'?" in capsys.readouterr().err


def test_the_manuals_longitudinal_study_finds_what_it_says(tmp_path, monkeypatch):
    page = (CHECKOUT / "docs/guides/repeated.md").read_text("utf-8")
    code, study = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "yaml"))
    monkeypatch.chdir(tmp_path)
    exec(code, made := {})
    settings = yaml.safe_load(study)
    settings["inference"]["permutations"] = 99
    table, _ = pd.read_csv(settings.pop("subjects"), sep="\t"), settings.pop("output")
    with warnings.catch_warnings(action="error", category=waldmap.InputWarning):
        results = waldmap.fit_images(table=table, **settings)
    found = {term: values(results.image(term, "thresholded")) != 0 for term in results.terms}
    assert (
        found["groupuntreatedXyear"][made["region"]].sum()
        > 0.9 * found["groupuntreatedXyear"].sum()
    )
    assert found["year"].any()
