"""The kernels against R, against a naive twin, and against what must not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import naive
from waldmap.stats import search
from waldmap.stats.bits import pack, unpack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.solver import Schedule

LINKS = ["probit", "logit", "cloglog"]
ESTIMATORS = ["mean", "jeffreys", "median"]
TERMS = ["Intercept", "type2", "age", "sex", "DD", "EDSS", "PASAT"]
NO_DRAFT = Schedule(1, np.nan, 1.0, 0.0)
seeds = st.integers(0, 2**32 - 1)


def fit(responses, design, weights=None, **options):
    weights = np.eye(design.shape[1]) if weights is None else weights
    return fit_patterns(pack(responses), design, weights, **options)


def statistics(found):
    return np.stack([found.effect, found.se, found.t, found.tstar])


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def random_study(seed, subjects=70, patterns=100):
    rng = np.random.default_rng(seed)
    design = with_intercept(rng.normal(size=(subjects, 2)), rng.random(subjects) < 0.4)
    responses = rng.random((patterns, subjects)) < rng.uniform(0.01, 0.6, (patterns, 1))
    responses[:, 0], responses[:, 1] = True, False
    return responses, design


@pytest.fixture(scope="module")
def ms50(shared_data):
    table = pd.read_csv(shared_data / "ms50" / "data_demo.dat", sep=r"\s+")
    reference = pd.read_csv(shared_data / "reference/ms50_brglm2.csv.gz", dtype={"pattern": str})
    return with_intercept(table[TERMS[1:]].to_numpy()), reference


def responses_of(patterns):
    return np.array([[digit == "1" for digit in pattern] for pattern in patterns])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_agrees_with_brglm2(ms50, link, estimator):
    design, reference = ms50
    rows = reference.query("link == @link and estimator == @estimator")
    expected = rows.pivot(index="pattern", columns="term", values=["estimate", "se", "t", "tstar"])
    assert len(expected) == (4303 if (link, estimator) == ("probit", "mean") else 200)
    found = fit(responses_of(expected.index), design, link=link, estimator=estimator)
    compared = ["estimate", "se", "t"] + ["tstar"] * bool(rows["tstar"].notna().all())
    assert estimator != "mean" or "tstar" in compared
    for name, values in zip(compared, statistics(found), strict=False):
        np.testing.assert_allclose(values, expected[name][TERMS], rtol=0, atol=1e-6)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_ms50_pattern_reaches_the_root_of_cautious_iwls(ms50, link, estimator, monkeypatch):
    design, reference = ms50
    responses = responses_of(reference["pattern"].unique())
    quick = fit(responses, design, link=link, estimator=estimator)
    monkeypatch.setattr(search, "DRAFT", NO_DRAFT)
    monkeypatch.setattr(search, "SCHEDULES", [Schedule(5000, 0.5, 0.5, 0.0)])
    cautious = fit(responses, design, link=link, estimator=estimator)
    assert quick.converged.all()
    np.testing.assert_allclose(statistics(quick), statistics(cautious), rtol=0, atol=1e-6)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "ml"])
@settings(max_examples=5)
@given(seed=seeds, columns=st.integers(1, 6), subjects=st.integers(90, 200), tied=st.booleans())
def test_agrees_with_the_naive_twin(link, estimator, seed, columns, subjects, tied):
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(subjects, columns - 1)) + rng.normal(size=columns - 1)
    design = with_intercept(covariates.round() if tied else covariates)
    weights = np.vstack([np.eye(columns), rng.normal(size=columns)])
    incidence = [[0.3], [0.6]] if estimator == "ml" else [[0.06], [0.5]]
    responses = rng.random((2, subjects)) < incidence
    found = statistics(fit(responses, design, weights, link=link, estimator=estimator))
    for row, y in enumerate(responses):
        beta = naive.fit(design, y, link, estimator)
        expected = naive.statistics(design, beta, weights, link, estimator)
        np.testing.assert_allclose(found[:, row], expected, rtol=0, atol=1e-6)


def test_a_design_without_an_intercept():
    responses, design = random_study(0, patterns=3)
    design = design[:, 1:]
    found = statistics(fit(responses, design))
    for row, y in enumerate(responses):
        beta = naive.fit(design, y, "probit", "mean")
        expected = naive.statistics(design, beta, np.eye(3), "probit", "mean")
        np.testing.assert_allclose(found[:, row], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("factor", "offset"), [(1e6, 0), (1e-6, 0), (1, 2020), (86400, 1.7e9)])
def test_a_covariates_units_change_no_slopes_statistic(link, factor, offset):
    responses, design = random_study(1)
    moved = design.copy()
    moved[:, 1] = moved[:, 1] * factor + offset
    before, after = fit(responses, design, link=link), fit(responses, moved, link=link)
    for name in ("t", "tstar"):
        np.testing.assert_allclose(
            getattr(after, name)[:, 1:], getattr(before, name)[:, 1:], rtol=0, atol=1e-7
        )


@settings(max_examples=10)
@given(seed=seeds, link=st.sampled_from(["probit", "logit"]))
def test_swapping_lesion_and_no_lesion_flips_the_sign(seed, link):
    responses, design = random_study(seed)
    flipped = fit(~responses, design, link=link).tstar
    np.testing.assert_allclose(flipped, -fit(responses, design, link=link).tstar, rtol=0, atol=1e-6)


@settings(max_examples=10)
@given(seed=seeds, link=st.sampled_from(LINKS), estimator=st.sampled_from(ESTIMATORS))
def test_neighbours_and_order_change_no_bit(seed, link, estimator):
    responses, design = random_study(seed)
    together = statistics(fit(responses, design, link=link, estimator=estimator))
    chosen = np.random.default_rng(seed).permutation(len(responses))[:37]
    apart = statistics(fit(responses[chosen], design, link=link, estimator=estimator))
    np.testing.assert_array_equal(apart, together[:, chosen])


def hard_design(kind, rng):
    n = int(rng.choice([20, 64, 300]))
    if kind == "rare levels":
        return with_intercept(rng.normal(size=(n, 2)), np.arange(n) < 1, np.arange(n) >= n - 2)
    if kind == "cauchy":
        return with_intercept(rng.standard_cauchy((n, 3)))
    if kind == "lognormal":
        return with_intercept(np.exp(2.5 * rng.normal(size=(n, 3))))
    if kind == "30 terms":
        return with_intercept(rng.normal(size=(max(n, 45), 29)))
    p = int(rng.integers(2, 12))
    return with_intercept(rng.normal(size=(p + int(rng.integers(2, 4)), p)))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("kind", ["rare levels", "cauchy", "lognormal", "30 terms", "n near p"])
@settings(max_examples=4)
@given(seed=seeds, estimator=st.sampled_from(ESTIMATORS))
def test_a_hard_fit_is_a_root_or_is_flagged(kind, link, seed, estimator):
    rng = np.random.default_rng(seed)
    design = hard_design(kind, rng)
    n, p = design.shape
    single = np.eye(n, dtype=bool)[[0, n - 1, int(np.abs(design).sum(axis=1).argmax())]]
    score = rng.normal(size=(4, p)) @ design.T
    separated = score > np.quantile(score, rng.uniform(0.1, 0.9), axis=1, keepdims=True)
    responses = np.vstack([single, ~single, separated, rng.random((4, n)) < 0.4])
    found = fit(responses, design, link=link, estimator=estimator)
    # The median-reducing equations need not have a root.
    assert found.converged.all() or estimator == "median"
    assert np.isnan(statistics(found)[:, ~found.converged]).all()
    for y, beta in zip(responses[found.converged], found.effect[found.converged], strict=True):
        assert naive.scoring_step(design, y, beta, link, estimator)[1] < 1e-6


def test_a_failed_fit_is_retried_and_then_has_no_number(monkeypatch):
    monkeypatch.setattr(search, "DRAFT", NO_DRAFT)
    responses, design = random_study(2)
    expected = statistics(fit(responses, design))
    short = Schedule(8, 1.0, 2.0, 1.0)
    patient = search.SCHEDULES[1]

    monkeypatch.setattr(search, "SCHEDULES", [short])
    found = fit(responses, design)
    assert 0 < found.converged.sum() < len(responses)
    assert np.isnan(statistics(found)[:, ~found.converged]).all()
    np.testing.assert_array_equal(
        statistics(found)[:, found.converged], expected[:, found.converged]
    )

    monkeypatch.setattr(search, "SCHEDULES", [short, patient])
    np.testing.assert_allclose(statistics(fit(responses, design)), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("seed", "lesioned", "fewest"), [(26, [0, 54], 0), (323, [8, 57], 0), (31, [22, 63], 5000)]
)
def test_a_fit_that_creeps_past_a_near_root_arrives(seed, lesioned, fewest):
    design = with_intercept(np.random.default_rng(seed).gamma(3, size=(100, 3)))
    y = np.isin(np.arange(100), lesioned)
    found = fit(y[None], design)
    assert found.iterations[0] > fewest
    assert naive.scoring_step(design, y, found.effect[0], "probit", "mean")[1] < 1e-7


@pytest.mark.parametrize("link", LINKS)
def test_the_draft_saves_iterations_and_changes_no_result(link, monkeypatch):
    responses, design = random_study(4)
    drafted = fit(responses, design, link=link)
    monkeypatch.setattr(search, "DRAFT", NO_DRAFT)
    plain = fit(responses, design, link=link)
    assert drafted.iterations.sum() < plain.iterations.sum() / 2
    np.testing.assert_allclose(statistics(drafted), statistics(plain), rtol=0, atol=1e-7)


def test_bits_that_do_not_fit_the_design_are_refused():
    responses, design = random_study(3)
    for subjects in (30, 66):
        with pytest.raises(ValueError, match=f"{subjects} subjects"):
            fit(responses, design[:subjects])


@given(seed=seeds, subjects=st.integers(1, 200))
def test_packing_puts_subject_i_in_bit_i(seed, subjects):
    responses = np.random.default_rng(seed).random((3, subjects)) < 0.5
    bits, i = pack(responses), np.arange(subjects, dtype=np.uint64)
    np.testing.assert_array_equal(bits[:, i // 64] >> (i % 64) & 1, responses)
    np.testing.assert_array_equal(unpack(bits, subjects), responses)
    np.testing.assert_array_equal(pack(np.asfortranarray(responses)), bits)
    for order in "CF":
        viewed = np.array(255 * responses, np.uint8, order=order).view(bool)
        np.testing.assert_array_equal(pack(viewed), bits)


@pytest.mark.parametrize("link", LINKS)
def test_a_contrast_is_the_same_alone_as_among_many(link):
    responses, design = random_study(5)
    among, alone = (statistics(fit(responses, design, np.eye(4)[k:], link=link)) for k in (0, 3))
    np.testing.assert_allclose(alone[..., 0], among[..., 3], rtol=0, atol=1e-11)
