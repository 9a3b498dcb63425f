"""The null distributions of a map's largest peak, cluster size, cluster mass and TFCE score."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from waldmap.base.engine import Engine
from waldmap.base.errors import InputError
from waldmap.config.settings import Inference
from waldmap.inference.batches import FEWEST_FITS, joined, seconds_per_fit, split
from waldmap.inference.problem import Hypothesis, Layout, Problem
from waldmap.inference.pvalues import critical_value
from waldmap.inference.redraw.shuffler import Shuffler
from waldmap.inference.score import NullFits, ScoreTest
from waldmap.inference.space.clusters import find_clusters, largest_enhanced
from waldmap.inference.wald import joint_chi2
from waldmap.stats.fit import fit_prepared, roots
from waldmap.stats.prepared import prepare
from waldmap.stats.score_statistic import sums_per_draw
from waldmap.stats.variances import score_variances

# Each permuted value grows by this share of 1 + its size: more than the solver's and float32's
# error. All four maxima grow with it, so a permutation that ties with the data is always counted.
TIE_MARGIN = {"tstar": 1e-5, "score": 2e-4}
# Draws of the score share one pass over the link, as many as these allow.
_MOST_DRAWS, _MOST_BYTES = 32, 150e6


@dataclass(frozen=True, eq=False)
class NullMaxima:
    """Arrays with an entry per permutation.

    Attributes
    ----------
    peak, size, mass, tfce : float arrays
        The largest of each over both signs, or NaN if it was not asked for. All are infinite if a
        fit failed, since its statistic could have been anything: the permutation then counts
        against every finding.
    failures : int array
        The patterns whose fit failed; all of them if the permuted design lost rank.
    """

    peak: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    tfce: np.ndarray
    failures: np.ndarray


@dataclass(frozen=True, eq=False)
class Refits:
    """t*, or the root of a joint test's χ², by fitting each permuted design."""

    problem: Problem
    shuffler: Shuffler

    def batches(self, draws: int, threads: int) -> list[slice]:
        design, link = self.problem.design, self.problem.link
        each = seconds_per_fit(prepare(design, design[:0], link, self.problem.estimator))
        return split(draws, len(self.problem.bits) * each, threads)

    def draw(self, seed: int, indices: range) -> Iterator[np.ndarray | None]:
        for index in indices:
            design = self.shuffler.permuted(seed, index)
            yield None if design is None else self.at(design)

    def at(self, design: np.ndarray) -> np.ndarray:
        problem, hypothesis = self.problem, self.shuffler.hypothesis
        model = prepare(design, hypothesis.rows, problem.link, problem.estimator)
        if not hypothesis.joint:
            return fit_prepared(problem.bits, model).tstar[:, 0]
        roots_of_chi2 = []
        for part in split(len(problem.bits), seconds_per_fit(model), 1, FEWEST_FITS):
            estimates = roots(problem.bits[part], model)
            found = score_variances(problem.bits[part], model, estimates, None)
            roots_of_chi2.append(
                np.sqrt(joint_chi2(hypothesis.rows, model, estimates, found, False))
            )
        return np.concatenate(roots_of_chi2)


@dataclass(frozen=True, eq=False)
class Scores:
    """s* of each permuted regressor, from one fit of the null model."""

    problem: Problem
    shuffler: Shuffler
    test: ScoreTest
    fits: NullFits

    @classmethod
    def of(cls, problem: Problem, shuffler: Shuffler, engine: Engine) -> "Scores":
        test = ScoreTest.of(problem, shuffler)
        parts = split(len(problem.bits), seconds_per_fit(test.null), engine.threads, FEWEST_FITS)
        blocks = [problem.bits[part] for part in parts]
        fits = engine.map(_fit_null, blocks, test, "Fitting the null model")
        return cls(problem, shuffler, test, joined(fits))

    def batches(self, draws: int, threads: int) -> list[slice]:
        (subjects, k), p = self.test.observed.shape, self.test.null.rows.shape[1]
        each = 4 * len(self.problem.bits) + 12 * subjects * sums_per_draw(p, k)
        rounds = -(-draws // (threads * int(np.clip(_MOST_BYTES / each, 1, _MOST_DRAWS))))
        count = min(draws, rounds * threads)
        return [slice(i * draws // count, (i + 1) * draws // count) for i in range(count)]

    def draw(self, seed: int, indices: range) -> Iterator[np.ndarray | None]:
        drawn = [self.shuffler.regressors(self.shuffler.change(seed, i)) for i in indices]
        regressors = np.array([self.test.observed if e is None else e for e in drawn])
        found = self.test.statistics(self.problem.bits, self.fits, regressors)
        # A pattern without a null fit is tested neither here nor in the data.
        found[:, np.isnan(self.fits.estimates[:, 0])] = 0
        for e, values in zip(drawn, found, strict=True):
            yield (
                None if e is None else np.abs(values) if self.shuffler.hypothesis.joint else values
            )


@dataclass(frozen=True, eq=False)
class _Plan:
    statistic: Refits | Scores
    layout: Layout | None
    settings: Inference


def null_maxima(
    problem: Problem,
    layout: Layout | None,
    hypothesis: Hypothesis,
    indices: range,
    settings: Inference,
    engine: Engine,
) -> NullMaxima:
    """The maxima of each permutation in ``indices``. Without a ``layout``, the peak's alone.

    Permutation i depends only on the seed, i and the design.
    """
    if problem.estimator == "ml":
        raise ValueError("permutation needs an estimator with finite estimates, not 'ml'")
    shuffler = Shuffler(problem.design, hypothesis, problem.people)
    if shuffler.flips and settings.statistic != "score":
        raise ValueError("a regressor whose signs are flipped needs the score statistic")
    if obstacle := shuffler.obstacle("this term"):
        raise InputError(obstacle)
    _ = shuffler.scheme  # fitted once, and not by each worker
    scored = settings.statistic == "score"
    statistic = Scores.of(problem, shuffler, engine) if scored else Refits(problem, shuffler)
    batches = [indices[batch] for batch in statistic.batches(len(indices), engine.threads)]
    plan = _Plan(statistic, layout, settings)
    rows = engine.map(_permute, batches, plan, "Permuting") if batches else []
    peak, size, mass, tfce, failures = np.concatenate([np.empty((0, 5)), *rows]).T.copy()
    return NullMaxima(peak, size, mass, tfce, failures.astype(np.int64))


def draw_maxima(
    statistic: Refits | Scores, layout: Layout | None, settings: Inference, indices: range
) -> Iterator[np.ndarray]:
    """For each permutation, the fields of `NullMaxima`."""
    freedom = len(statistic.shuffler.hypothesis.rows)
    for values in statistic.draw(settings.seed, indices):
        failures = len(statistic.problem.bits) if values is None else np.isnan(values).sum()
        if values is None or failures:
            yield np.append(np.full(4, np.inf), failures)
        else:
            values += TIE_MARGIN[settings.statistic] * (np.sign(values) + values)
            yield np.append(map_maxima(values, layout, settings, freedom), 0)


def map_maxima(
    values: np.ndarray, layout: Layout | None, settings: Inference, freedom: int = 1
) -> np.ndarray:
    """The largest peak, cluster size, cluster mass and TFCE score of a value per pattern."""
    found = np.array([np.abs(values).max(), np.nan, np.nan, np.nan])
    if layout is None or set(settings.corrections) == {"peak"}:
        return found
    values, connectivity = values.take(layout.pattern_of_voxel), settings.connectivity
    threshold = critical_value(settings.cluster_p, freedom)
    clusters = find_clusters(values, layout, threshold, connectivity)
    found[1:3] = clusters.size.max(initial=0), clusters.mass.max(initial=0)
    if "tfce" in settings.corrections:
        found[3] = largest_enhanced(values, layout, connectivity)
    return found


def _fit_null(bits: np.ndarray, test: ScoreTest) -> NullFits:
    return test.fit(bits)


def _permute(indices: range, plan: _Plan) -> np.ndarray:
    return np.array([*draw_maxima(plan.statistic, plan.layout, plan.settings, indices)])
