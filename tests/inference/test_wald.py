"""Joint tests, and the variance of repeated scans."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import naive
from waldmap.base.engine import Engine
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Hypothesis, Problem
from waldmap.inference.pvalues import chi2_logp, normal_logp
from waldmap.inference.score import ScoreTest
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_coefficients
from waldmap.stats.prepared import prepare
from waldmap.stats.variances import covariances

BOTH = np.array([[0, 1.0, 0, -2], [0, 0, 1, 0]])


def fit(problem, *joint):
    return estimate(problem, np.eye(problem.design.shape[1]), Engine(), joint=joint)


def wald_form(beta, covariance, weights):
    return weights @ beta @ np.linalg.solve(weights @ covariance @ weights.T, weights @ beta)


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
def test_chi2_equals_its_twin_and_with_one_column_t_squared(link, make_study, design):
    problem, _ = make_study(design, link=link)
    found = fit(problem, BOTH, np.eye(4)[3:])
    for y, chi2 in zip(naive.responses(problem.bits[:8], 30), found.chi2[:, 0], strict=False):
        beta = naive.fit(design, y, link, "mean")
        covariance = np.linalg.inv(naive.information(design, beta, link))
        assert chi2 == pytest.approx(wald_form(beta, covariance, BOTH), rel=1e-6)
    np.testing.assert_allclose(found.chi2[:, 1], (found.effect / found.se)[:, 3] ** 2, rtol=1e-9)


def test_chi2_is_the_wald_form_at_brglm2s_estimates(ms50_published, shared_data):
    """Its covariance is the inverse information there, whose diagonal the reference confirms."""
    design, terms = ms50_published[2], ["type2", "age", "sex", "DD", "EDSS", "PASAT"]
    rows = pd.read_csv(shared_data / "reference" / "ms50_brglm2.csv.gz", dtype={"pattern": str})
    rows = rows[(rows.link == "probit") & (rows.estimator == "mean")]
    order = [*(set(rows.term) - set(terms)), *terms]
    betas, errors = (
        rows.pivot(index="pattern", columns="term", values=v)[order] for v in ("estimate", "se")
    )
    inverses = np.linalg.inv([naive.information(design, b, "probit") for b in betas.to_numpy()])
    np.testing.assert_allclose(np.sqrt(np.einsum("nii->ni", inverses)), errors, rtol=1e-6)
    bits, weights = pack(np.array([list(p) for p in betas.index]) == "1"), np.eye(7)[4:]
    expected = [wald_form(*each, weights) for each in zip(betas.to_numpy(), inverses, strict=True)]
    found = fit(Problem(bits, design, "probit", "mean"), weights).chi2[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_p_value_of_chi2_stays_accurate_where_it_underflows():
    chi2 = np.array([0, 1, 30, 1100, 1300, 5000, 1e6, np.nan])
    np.testing.assert_allclose(
        chi2_logp(chi2, 1), normal_logp(np.sqrt(chi2)), rtol=1e-9, atol=1e-12
    )
    for k in (2, 4, 60):  # an even number of degrees of freedom has a finite sum
        logs = stats.poisson.logpmf(np.arange(k // 2)[:, None], chi2[1:-1] / 2)
        expected = -np.logaddexp.reduce(logs) / np.log(10)
        np.testing.assert_allclose(chi2_logp(chi2[1:-1], k), expected, rtol=1e-9, atol=1e-12)


def scans(seed, link="probit", estimator="mean", count=60, incidence=(0.05, 0.6), visits=(1, 5)):
    """One to four scans each, in no order. Ages repeat, so that the kernel merges rows."""
    rng = np.random.default_rng(seed)
    people = np.repeat(np.arange(count), rng.integers(*visits, count))
    time = np.arange(len(people)) - np.searchsorted(people, people)
    group, age = (rng.integers(0, top, count)[people] for top in (2, 3))
    latent = 0.9 * rng.normal(size=(20, count))[:, people] + (
        0.44 if visits[0] == 1 else 0.1
    ) * rng.normal(size=(20, len(people)))
    y = latent + 0.1 * time < stats.norm.ppf(np.linspace(*incidence, 20))[:, None]
    y[:, 0], order = True, rng.permutation(len(people))
    design = np.column_stack([np.ones(len(people)), age, group, time])
    return Problem(pack(y[:, order]), design[order], link, estimator, people[order])


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize("visits", [(1, 5), (3, 4)])
def test_repeated_scans_equal_their_twin_and_keep_the_estimates(link, visits):
    problem = scans(0, link, visits=visits)
    found, independent = fit(problem, BOTH, np.eye(4)[3:]), fit(replace(problem, people=None))
    np.testing.assert_array_equal(found.effect, independent.effect)
    larger = []
    for i, y in enumerate(naive.responses(problem.bits, len(problem.design))):
        both = naive.repeated_covariances(problem.design, y, found.effect[i], link, problem.people)
        least = np.linalg.inv(naive.information(problem.design, found.effect[i], link))
        least *= naive.variance_floor(y, problem.people, 4)
        variances = [np.diag(covariance) for covariance in (*both, least)]
        np.testing.assert_allclose(found.se[i], np.sqrt(np.max(variances, axis=0)), rtol=1e-7)
        forms = []
        for covariance in both:
            ratios, axes = linalg.eigh(BOTH @ covariance @ BOTH.T, BOTH @ least @ BOTH.T)
            forms.append(np.sum((BOTH @ found.effect[i] @ axes) ** 2 / ratios.clip(1)))
        smaller = min(forms)
        assert found.chi2[i, 0] == pytest.approx(smaller, rel=1e-7)
        larger += np.argmax(variances, axis=0).tolist()
    assert set(larger) >= ({0, 1} if visits[0] == 1 else {0, 1, 2})
    tstar, plain = (f.shift + f.scale * f.effect / f.se for f in (found, independent))
    np.testing.assert_allclose(tstar, plain * independent.se / found.se, atol=1e-12)
    np.testing.assert_allclose(found.chi2[:, 1], (found.effect / found.se)[:, 3] ** 2, rtol=1e-9)


def test_the_observed_score_is_in_units_of_the_efficient_scores_error():
    problem = scans(2)
    group, time = problem.design[:, 2:].T
    others = np.column_stack([problem.design[:, :2], time, group * time])
    design = np.column_stack([others, group])
    problem = replace(problem, design=design)
    found = ScoreTest.of(problem, Hypothesis(np.eye(5)[4])).statistics(problem.bits)
    for value, y in zip(found, naive.responses(problem.bits, len(design)), strict=True):
        null = np.append(naive.fit(others, y, "probit", "mean"), 0)
        both = naive.repeated_covariances(design, y, null, "probit", problem.people)
        independent = np.linalg.inv(naive.information(design, null, "probit"))[4, 4]
        ratio = max(covariance[4, 4] for covariance in both) / independent
        unit = np.sqrt(ratio + naive.variance_floor(y, problem.people, 5))
        expected = naive.score(others, group[:, None], y, "probit") / unit
        assert value == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("link", ["Probit", "Logit", "CLogLog"])
def test_the_sandwich_is_that_of_statsmodels_gee(link):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_estimating_equations import GEE

    problem = scans(1, link.lower(), "ml", incidence=(0.25, 0.6))
    bits, model = problem.bits[:4], prepare(problem.design, np.eye(4), problem.link, "ml")
    found = covariances(bits, model, fit_coefficients(bits, model), problem.people)
    family = families.Binomial(getattr(families.links, link)())
    for i, y in enumerate(naive.responses(bits, len(problem.design))):
        gee = GEE(y * 1.0, problem.design, problem.people, family=family).fit(
            ctol=1e-10, maxiter=200
        )
        ours = model.coefficients @ found.sandwich[i] @ model.coefficients.T
        np.testing.assert_allclose(ours, gee.cov_robust, rtol=1e-5, atol=1e-9)
        assert (fit(problem).se[i] > gee.bse * (1 - 1e-6)).all()


@pytest.mark.parametrize("seed", range(3))
def test_shuffling_the_rows_changes_no_standard_error(seed):
    problem = scans(seed)
    order = np.random.default_rng(seed).permutation(len(problem.design))
    y, people = naive.responses(problem.bits, len(order))[:, order], problem.people[order]
    shuffled = replace(
        problem, bits=pack(y), design=problem.design[order], people=pd.factorize(people)[0]
    )
    np.testing.assert_allclose(fit(shuffled).se, fit(problem).se, rtol=1e-8)


def test_lesions_that_never_change_give_no_evidence_of_change():
    people = np.repeat(np.arange(40), 2)
    design = np.column_stack([np.ones(80), np.sin(people), np.arange(80) % 2])
    y = (np.arange(1, 30)[:, None] > np.arange(40))[:, people]
    found = fit(Problem(pack(y), design, "probit", "mean", people), np.eye(3)[2:])
    assert (np.abs(found.shift + found.scale * found.effect / found.se)[:, 2] < 0.01).all()
    assert (found.chi2 < 1e-4).all()


@pytest.mark.parametrize("count", [30, 200, 3000])
@pytest.mark.parametrize("months", [[0, 3, 12], [0, 1, 2, 3, 60]])
def test_nor_do_they_between_uneven_visits_however_rare_they_are(count, months):
    rng, people = np.random.default_rng(count), np.repeat(np.arange(count), len(months))
    month, group = np.tile(months, count), (np.arange(count) % 3 == 0)[people]
    design = np.column_stack([np.ones(len(people)), group, month, group * month])
    y = rng.permuted(np.geomspace(1.5, count / 2, 30)[:, None] > np.arange(count), axis=1)
    found = fit(Problem(pack(y[:, people]), design, "probit", "mean", people), *np.eye(4)[None, 2:])
    assert np.abs(found.shift + found.scale * found.effect / found.se)[:, 2:].max() < 1.96
    assert found.chi2.max() < stats.chi2.isf(0.05, 2)
    # A test that also spans a difference between people owes its size to that difference alone.
    problem = Problem(pack(y[:, people]), design, "probit", "mean", people)
    with_time, alone = fit(problem, np.eye(4)[1:], np.eye(4)[1:2]).chi2.T
    assert (with_time - alone).max() < stats.chi2.isf(0.05, 2)
