import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from waldmap.base.engine import Engine
from waldmap.base.status import Status
from waldmap.inference import bootstrap
from waldmap.inference.batches import split
from waldmap.inference.estimates import estimate
from waldmap.inference.problem import Problem
from waldmap.inference.seeds import bootstrap_generator
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns, fit_prepared

WEIGHTS = np.vstack([np.eye(4), [0, 1, 0, -2]])
OPTIONS = {
    "mean": {"bootstrap_terms": [4, 1], "bootstrap": 12, "seed": 5},
    "ml": {"root_terms": [4, 2]},
}


@given(st.integers(0, 3000), st.floats(1e-7, 10), st.integers(1, 64), st.integers(1, 600))
def test_blocks_cover_every_item_once(items, seconds, threads, fewest):
    blocks = [range(items)[block] for block in split(items, seconds, threads, fewest)]
    assert [i for block in blocks for i in block] == list(range(items))
    assert all(blocks)
    assert len(blocks) <= threads or min(map(len, blocks)) >= fewest


def test_estimates_are_the_kernels(make_study, design):
    problem, _ = make_study(design, link="logit", estimator="median")
    found = estimate(problem, WEIGHTS, Engine(2))
    fit = fit_patterns(problem.bits, design, WEIGHTS, link="logit", estimator="median")
    np.testing.assert_array_equal(astuple(found)[:4], astuple(fit)[1:5])
    assert (found.status == Status.FITTED).all()


@pytest.mark.parametrize("estimator", OPTIONS)
def test_results_do_not_depend_on_shards(estimator, make_study, design, tmp_path):
    problem, _ = make_study(design, estimator=estimator)
    rare = pack(np.eye(30, dtype=bool)[:4] | np.eye(30, dtype=bool)[5:9])
    np.save(tmp_path / "bits.npy", np.vstack([rare, problem.bits]))
    bits = np.load(tmp_path / "bits.npy", mmap_mode="r")

    def run(part, threads):
        shard = replace(problem, bits=bits[part])
        return astuple(estimate(shard, WEIGHTS, Engine(threads), **OPTIONS[estimator]))

    shards = [run(part, 2) for part in (slice(1), slice(1, 1), slice(1, 20), slice(20, None))]
    for whole, *parts in zip(run(slice(None), 1), *shards, strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), whole, strict=True)
        assert not whole.size or np.isfinite(whole).any()


def test_bootstrap_equals_a_naive_loop(make_study, design, monkeypatch):
    monkeypatch.setattr(bootstrap, "_DRAWS_AT_ONCE", 150)
    problem, _ = make_study(design)
    found = estimate(problem, WEIGHTS, Engine(), **OPTIONS["mean"])
    for i in (0, 7):
        risk = special.ndtr(design @ found.effect[i, :4])
        generator, values = bootstrap_generator(5, problem.bits[i]), []
        for _ in range(12):
            fit = fit_patterns(pack(generator.random((1, 30)) < risk), design, WEIGHTS)
            values.append((fit.shift + fit.scale * (fit.effect - found.effect[i]) / fit.se)[0])
        np.testing.assert_allclose(found.bootstrap_sd[i], np.std(values, 0, ddof=1)[[4, 1]], 1e-9)
    other = estimate(problem, WEIGHTS, Engine(), **{**OPTIONS["mean"], "seed": 6})
    assert (other.bootstrap_sd != found.bootstrap_sd).all()


def test_bootstrap_sd_is_one_in_a_large_cohort():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(1000), np.arange(1000) % 5])
    bits = pack(rng.random((3, 1000)) < special.ndtr(0.3 * design[:, 1] - 1))
    problem = Problem(bits, design, "probit", "mean")
    found = estimate(problem, np.eye(2), Engine(), bootstrap_terms=[0, 1], bootstrap=2000)
    np.testing.assert_allclose(found.bootstrap_sd, 1, atol=4 / np.sqrt(2 * 2000))


@pytest.mark.parametrize(("failing", "has_value"), [(2, True), (3, False)])
def test_failed_bootstrap_fits_are_counted(failing, has_value, make_study, design, monkeypatch):
    def fail_some(bits, model):
        fit = fit_prepared(bits, model)
        fit.converged[:failing], fit.effect[:failing] = False, np.nan
        return fit

    monkeypatch.setattr(bootstrap, "fit_prepared", fail_some)
    found = estimate(make_study(design)[0], WEIGHTS, Engine(), bootstrap_terms=[1], bootstrap=40)
    assert (found.bootstrap_failures == failing).all()
    assert (np.isfinite(found.bootstrap_sd) == has_value).all()


def test_identical_bootstrap_samples_give_no_value():
    problem = Problem(pack(np.eye(1, 6, dtype=bool)), np.ones((6, 1)), "probit", "mean")
    options = {"bootstrap_terms": [0], "bootstrap": 2}
    fits = (estimate(problem, np.eye(1), Engine(), seed=seed, **options) for seed in range(15))
    sd = np.array([fit.bootstrap_sd[0, 0] for fit in fits])
    assert np.isnan(sd).any()
    assert np.nanmin(sd) > 0.1


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("config.schema", {"numpy"}),
        ("inference.estimates", {"pandas", "scipy.optimize", "scipy.stats", "tfce"}),
    ],
)
def test_imports_stay_light(module, heavy):
    code = f"import sys, waldmap.{module}; print(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
