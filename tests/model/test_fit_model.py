import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from waldmap.base.errors import InputError, InputWarning
from waldmap.model import solve
from waldmap.model.api import fit_model
from waldmap.model.proportion import proportion_interval

pytestmark = pytest.mark.filterwarnings("error")

DATA = pd.DataFrame(
    {
        "x": [-1.2, -0.9, -0.7, -0.4, -0.2, 0, 0.1, 0.3, 0.6, 0.8, 1.1, 1.5],
        "g": ["a", "b"] * 6,
        "k": [1, 3, 2, 2, 4, 7, 3, 6, 5, 9, 8, 11],
        "m": [8, 12, 9, 10, 10, 14, 7, 11, 9, 12, 10, 12],
        "v": [2.1, 4.4, 2.6, 3.9, 5.2, 8.3, 4.1, 6.0, 7.7, 12.5, 6.9, 14.2],
    }
)
# The coefficient of x in ~ x + g, from R's brglm2 0.9 with epsilon = 1e-12. t* is t less its
# first-order bias, from enrichwith's information and bias and numDeriv's derivatives.
BRGLM2 = """
family link estimator estimate se tstar
binomial logit ml 1.444309123 0.3037925015 4.7822503
binomial logit mean 1.390762204 0.2986031049 4.7815134
binomial probit ml 0.8714729103 0.1716624102 5.0834450
binomial probit mean 0.8446466061 0.1698985054 5.0812478
binomial cloglog ml 0.9932432506 0.1939049257 5.1409690
binomial cloglog mean 0.9602863745 0.1915407721 5.1367071
poisson log ml 0.647289974 0.170153091 3.8305463
poisson log mean 0.6428553641 0.1680053075 3.8300465
poisson identity ml 2.897661885 0.7232293492 3.7482099
poisson identity mean 2.897661885 0.7232293492 3.7482099
poisson sqrt ml 0.7458389538 0.1862958791 3.9648278
poisson sqrt mean 0.7388057253 0.1862958791 3.9657653
gamma log ml 0.5712249028 0.07249698552 6.4196935
gamma log mean 0.5715700154 0.08362943512 6.4144471
gamma inverse ml -0.07424172644 0.013890119 -4.4583411
gamma inverse mean -0.0750251017 0.01565499575 -4.4522455
gamma identity ml 2.82538036 0.4455232456 5.1305061
gamma identity mean 2.82538036 0.5134251899 5.1234609
gaussian identity ml 3.549514114 0.5599888715 5.1500670
gaussian identity mean 3.549514114 0.6466194514 5.1462564
gaussian log ml 0.5193380924 0.07198230699 5.8828006
gaussian log mean 0.517616229 0.08267842539 5.8781176
gaussian inverse ml -0.05715456762 0.01135621477 -4.1468654
gaussian inverse mean -0.05657493657 0.01282164154 -4.1377679
"""
NUMBERS = ["estimate", "se", "t", "tstar", "p", "ciLow", "ciHigh"]


@pytest.mark.parametrize(
    ("family", "link", "estimator", "estimate", "se", "tstar"),
    pd.read_csv(io.StringIO(BRGLM2), sep=" ").to_numpy().tolist(),
)
def test_estimates_match_brglm2(family, link, estimator, estimate, se, tstar):
    formula = "k ~ x + g" if family in ("binomial", "poisson") else "v ~ x + g"
    totals = "m" if family == "binomial" else None
    row = fit_model(DATA, formula, family=family, link=link, estimator=estimator, totals=totals)
    assert_allclose(row.loc[1, ["estimate", "se"]].astype(float), [estimate, se], rtol=1e-8)
    assert_allclose(row.loc[1, "tstar"], tstar, rtol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_better_root_is_found_where_the_inverse_link_has_several(seed):
    def mean(x, intercept, slope):
        return 1 / (intercept + slope * x)

    x, truth = DATA["x"].to_numpy(), [0.25, -0.13]
    v = np.random.default_rng(seed).normal(mean(x, *truth), 2)
    expected, _ = optimize.curve_fit(mean, x, v, truth, xtol=1e-14, ftol=1e-14)
    options = {"family": "gaussian", "link": "inverse"}
    ml = fit_model(DATA.assign(v=v), "v ~ x", estimator="ml", **options)
    reduced = fit_model(DATA.assign(v=v), "v ~ x", **options)
    assert_allclose(ml["estimate"], expected, rtol=1e-5)
    assert (abs(reduced["estimate"] - expected) < ml["se"]).all()


@pytest.mark.parametrize("estimator", ["ml", "mean"])
def test_gaussian_closed_form(estimator):
    line, n = stats.linregress(DATA["x"], DATA["v"]), len(DATA)
    row = fit_model(DATA, "v ~ x", family="gaussian", estimator=estimator).loc[1]
    t = line.slope / line.stderr * (np.sqrt(n / (n - 2)) if estimator == "ml" else 1)
    # T is proportional to 1/σ: the variance of σ² inflates it by 3/4n, and ML's bias by p/2n.
    inflation = 3 / (4 * n) + (1 / n if estimator == "ml" else 0)
    assert_allclose([row["t"], row["tstar"]], [t, t * (1 - inflation)])


@pytest.mark.parametrize("estimator", ["ml", "mean"])
def test_totals_are_the_same_as_a_row_per_trial(estimator):
    trials = DATA.loc[DATA.index.repeat(DATA["m"])]
    trials = trials.assign(y=trials.groupby(level=0).cumcount() < trials["k"])
    options = {"family": "binomial", "link": "cloglog", "estimator": estimator}
    grouped = fit_model(DATA, "k ~ x + g", totals="m", likelihood_root=True, **options)
    single = fit_model(trials, "y ~ x + g", likelihood_root=True, **options)
    assert_allclose(grouped[[*NUMBERS, "r"]], single[[*NUMBERS, "r"]], rtol=1e-7)


def test_an_intercept_alone_gives_the_proportion_interval():
    row = fit_model(pd.DataFrame({"k": [1, 2]}), "k ~ 1", family="binomial", totals=10).loc[0]
    assert_allclose(special.expit([row["ciLow"], row["ciHigh"]]), proportion_interval(3, 20))


@pytest.mark.parametrize("family", ["gamma", "gaussian"])
@pytest.mark.parametrize("link", ["log", "identity", "inverse"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(family, link, unit):
    rescaled = DATA.assign(v=DATA["v"] * unit, x=(DATA["x"] + 1e4) / unit)
    before, after = (
        fit_model(table, "v ~ x + g", family=family, link=link) for table in (DATA, rescaled)
    )
    assert_allclose(after["tstar"][1:], before["tstar"][1:], rtol=1e-7)


def test_beta_likelihood_roots_match_a_general_optimiser():
    y, x = DATA["v"] / 20, DATA["x"]

    def deviance(free, used):
        b = free * used
        mean, precision = special.expit(b[0] + b[1] * x), np.exp(b[2] + b[3] * x)
        return -2 * stats.beta.logpdf(y, mean * precision, (1 - mean) * precision).sum()

    masks = [np.ones(4), *(1 - np.eye(4))]
    full, *nested = (optimize.minimize(deviance, np.zeros(4), (used,)) for used in masks)
    result = fit_model(
        DATA, "I(v / 20) ~ x", family="beta", precision="~ x", estimator="ml", likelihood_root=True
    )
    assert result["term"].tolist()[2:] == ["(precision) Intercept", "(precision) x"]
    assert_allclose(result["estimate"], full.x, atol=1e-4)
    assert_allclose(result["r"], np.sign(full.x) * np.sqrt([n.fun - full.fun for n in nested]))


def test_the_gaussian_bootstrap_finds_students_t():
    # t* is a multiple of Student's t, which is an exact pivot.
    line, df = stats.linregress(DATA["x"], DATA["v"]), len(DATA) - 2
    row = fit_model(DATA, "v ~ x", family="gaussian", bootstrap=1500, alpha=0.2).loc[1]
    ends = (np.array([row["bootLow"], row["bootHigh"]]) - line.slope) / line.stderr
    assert_allclose(ends, stats.t.ppf([0.1, 0.9], df), atol=0.16)  # 3 Monte Carlo errors
    assert_allclose(row["tstarstar"], line.slope / line.stderr / stats.t.std(df), rtol=0.07)
    assert row["bootFailed"] == 0


def test_the_bootstrap_interval_follows_a_skewed_pivot():
    # log(ȳ/μ) has the distribution of log Gamma(nν)/nν, and t* rises with it.
    table = pd.DataFrame({"v": [0.02, 0.3, 0.9, 4.0, 0.001, 1.7, 0.1, 7.5]})
    row = fit_model(table, "v ~ 1", family="gamma", bootstrap=399).loc[0]
    assert row["bootHigh"] - row["estimate"] > 1.3 * (row["estimate"] - row["bootLow"]) > 0


def test_the_seed_alone_decides_the_bootstrap():
    first, again, other = (
        fit_model(DATA, "k ~ x", family="poisson", bootstrap=39, seed=seed) for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not np.isin(first["tstarstar"], other["tstarstar"]).any()


@pytest.mark.parametrize(("successes", "has_tstarstar"), [(1, False), (3, True)])
def test_failed_bootstrap_fits_are_counted(successes, has_tstarstar):
    table = pd.DataFrame({"y": np.arange(20) < successes})
    with pytest.warns(InputWarning, match="of 200 bootstrap fits"):
        row = fit_model(
            table, "y ~ 1", family="binomial", estimator="ml", bootstrap=200, alpha=0.02
        ).loc[0]
    low, high = stats.binom.interval(0.99, 200, (1 - successes / 20) ** 20)
    assert low <= row["bootFailed"] <= high
    assert np.isfinite(row["tstarstar"]) == has_tstarstar
    assert np.isnan(row["bootLow"])
    assert row["status"] == "partly_defined"


def test_too_few_samples_give_no_bootstrap_interval():
    with pytest.warns(InputWarning, match="at least 39"):
        result = fit_model(DATA, "v ~ x", family="gaussian", bootstrap=38)
    assert result["bootHigh"].isna().all()


def test_complete_separation_gives_no_numbers_unless_bias_is_reduced():
    with pytest.warns(InputWarning, match="separated.*Intercept, x"):
        result = fit_model(DATA, "I(x > 0) ~ x", family="binomial", estimator="ml", bootstrap=40)
    assert result["status"].tolist() == ["separated"] * 2
    assert result[[*NUMBERS, "tstarstar", "bootFailed"]].isna().all(axis=None)
    assert (fit_model(DATA, "I(x > 0) ~ x", family="binomial")["status"] == "fitted").all()


@pytest.mark.parametrize("options", [{"family": "poisson"}, {"family": "binomial", "totals": "m"}])
def test_a_level_of_zeros_loses_only_its_own_term(options):
    table = DATA.assign(k=DATA["k"].where(DATA["g"] == "a", 0))
    options = options | {"estimator": "ml", "likelihood_root": True}
    with pytest.warns(InputWarning, match=r"rows 2, 4, 6, 8, 10, 12 perfectly.*for g\[T.b\]\."):
        result = fit_model(table, "k ~ x + g", **options)
    assert result["status"].tolist() == ["partly_separated", "partly_separated", "separated"]
    assert result.loc[2, NUMBERS].isna().all()
    rest = fit_model(table[table["g"] == "a"], "k ~ x", **options)
    assert_allclose(result.loc[:1, [*NUMBERS, "r"]], rest[[*NUMBERS, "r"]], rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "link"),
    [("poisson", "identity"), ("poisson", "sqrt"), ("gaussian", "log"), ("gaussian", "inverse")],
)
@pytest.mark.parametrize("formula", ["k ~ g", "k ~ g - 1"])
def test_a_mean_of_zero_is_not_mistaken_for_convergence(family, link, formula):
    table = DATA.assign(k=DATA["k"].where(DATA["g"] == "a", 0))
    with pytest.warns(InputWarning, match="did not converge"):
        result = fit_model(table, formula, family=family, link=link, estimator="ml")
    assert (result["status"] == "not_converged").all()
    assert result[NUMBERS].isna().all(axis=None)


def test_an_infinite_precision_is_not_mistaken_for_convergence():
    table = DATA.assign(v=(DATA["v"] / 20).where(DATA["g"] == "a", 0.3))
    with pytest.warns(InputWarning, match="did not converge"):
        result = fit_model(table, "v ~ g", family="beta", precision="g", estimator="ml")
    assert result[NUMBERS].isna().all(axis=None)


def test_running_out_of_iterations_gives_no_numbers(monkeypatch):
    monkeypatch.setattr(solve, "MAX_ITERATIONS", 1)
    with pytest.warns(InputWarning, match="did not converge"):
        result = fit_model(DATA, "v ~ x", family="gamma", bootstrap=40)
    assert result[[*NUMBERS, "dispersion", "tstarstar"]].isna().all(axis=None)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_overdispersion_is_pointed_out(family):
    volumes = np.ceil(np.random.default_rng(0).lognormal(5, 2, 500))
    with pytest.warns(InputWarning, match="times as much as the fit allows"):
        fit_model(pd.DataFrame({"v": volumes}), "v ~ 1", family=family)


def test_a_response_without_any_event_is_pointed_out():
    with pytest.warns(InputWarning, match="is 0 in every row"):
        fit_model(DATA, "I(v > 99) ~ 1", family="binomial")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(k - 1) ~ x", {"family": "gamma"}, r"exactly 0 in row 1\..*binomial"),
        ("x ~ g", {"family": "gamma"}, "negative in rows 1, 2, 3, 4, 5"),
        ("I(k / 11) ~ x", {"family": "beta"}, r"exactly 1 in row 12\..*< 1"),
        ("v ~ x", {"family": "beta"}, "above 1.*percentage"),
        ("v ~ x", {"family": "poisson"}, "not a whole number"),
        ("k ~ x", {"family": "binomial"}, r"0 or 1.*I\(k > 0\)"),
        ("m ~ x", {"family": "binomial", "totals": "k"}, "exceeds `totals`"),
        ("I(k / m) ~ x", {"family": "binomial", "totals": "m"}, "not their share"),
        ("k ~ x", {"family": "binomial", "totals": 0}, "whole number above 0"),
        ("k ~ x", {"family": "binomial", "totals": "mm"}, "^totals: .*no column 'mm'"),
        ("k ~ x", {"family": "binomial", "totals": DATA["m"]}, "name of a column"),
        ("g ~ x", {"family": "binomial"}, "one number per row"),
        ("x + g", {"family": "gamma"}, "no response"),
        ("1 ~ 1", {"family": "gamma"}, "must use a column"),
        ("v ~ I(2 * v)", {"family": "gaussian"}, "predict v exactly"),
        ("exp(x) ~ x", {"family": "gamma"}, "exactly"),
        ("v ~ x", {"family": "gama"}, "Did you mean 'gamma'"),
        ("v ~ x", {"family": "gamma", "link": "logit"}, "log, inverse, identity"),
        ("v ~ x", {"family": "gamma", "estimator": "median"}, "mean or ml"),
        ("v ~ x", {"family": "gamma", "precision": "x"}, "only the beta"),
        ("v ~ x", {"family": "gamma", "totals": "m"}, "only the binomial"),
        ("v ~ x", {"family": "gamma", "alpha": 0.95}, "0.05 gives 95%"),
        ("v ~ x", {"family": "gamma", "alpha": "5%"}, "0.05 gives 95%"),
        ("v ~ x", {"family": "gamma", "bootstrap": 10**14}, "number of samples"),
        ("k ~ x + k", {"family": "poisson"}, "k is also a term"),
        (["v", "x"], {"family": "gamma"}, "^formula: .*one string"),
        ("I(v / 20) ~ x", {"family": "beta", "precision": ["x"]}, "^precision: .*one string"),
        ("v ~ x", {"family": "gamma", "bootstrap": True}, "number of samples"),
        ("v ~ x", {"family": "gamma", "seed": -1}, "seed"),
        ("I(v / 20) ~ x", {"family": "beta", "precision": "z"}, "^precision: .*no column"),
        ("I(v / 20) ~ x", {"family": "beta", "precision": "v ~ x"}, "only the terms"),
    ],
)
def test_faulty_requests_are_explained(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit_model(DATA, formula, **options)


def test_a_gap_in_any_formula_drops_the_row_from_all():
    table = DATA.assign(z=[np.nan, *DATA["m"][1:]]).rename(columns={"v": "v ~ ml"})
    formula, options = "I(`v ~ ml` / 20) ~ x", {"family": "beta", "precision": "z"}
    with pytest.raises(InputError, match="missing values"):
        fit_model(table, formula, **options)
    with pytest.warns(InputWarning, match="1 row of 12 left out"):
        dropped = fit_model(table, formula, missing="drop", **options)
    assert dropped.equals(fit_model(table[1:], formula, **options))
