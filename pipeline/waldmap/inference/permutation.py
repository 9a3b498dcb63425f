"""The null distributions of a map's largest peak, cluster size, cluster mass and TFCE score."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from waldmap.base.engine import Engine
from waldmap.config.settings import Inference
from waldmap.inference.batches import seconds_per_pattern, split, sums_per_draw
from waldmap.inference.conditional.permutation import ConditionalPermutation
from waldmap.inference.null_fit import NullFit, fit_null
from waldmap.inference.problem import Hypothesis, Layout, Problem
from waldmap.inference.pvalues import critical_value, on_side
from waldmap.inference.score import ScoreTest
from waldmap.inference.screening import LEAST_RESPONSES, Screen
from waldmap.inference.space.clusters import find_clusters, largest_enhanced
from waldmap.inference.uncorrected import check
from waldmap.inference.wald import wald_heights
from waldmap.stats.score_statistic import no_fit

# Each permuted value grows by this share of 1 + its size: more than the solver's and float32's
# error. All four maxima grow with it, so a maximum that equals the data's is always counted.
TIE_MARGIN = {"tstar": 1e-5, "score": 2e-4}
# Draws of the score share one pass over the link, as many as these allow.
_AT_ONCE, _SCREENED_AT_ONCE = 32, 256
_MOST_BYTES, _SCREENED_BYTES = 150e6, 350e6
_TRIAL_DRAWS = 8


@dataclass(frozen=True, eq=False)
class NullMaxima:
    """Arrays with a row per permutation. A maximum that is not asked for is NaN.

    All four are infinite for a tie, and if a fit failed, since its statistic could have been
    anything. The permutation then counts against every finding.
    """

    peak: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    tfce: np.ndarray
    failures: np.ndarray  # the patterns whose fit failed
    ties: np.ndarray  # whether the draw was the data over again
    uncorrected: np.ndarray  # what `uncorrected.check` gives; NaN where it was not checked


class PermutationTest:
    """Of s*, from one fit of the terms that no draw changes; or of t* or √χ², by refits."""

    def __init__(
        self,
        problem: Problem,
        hypothesis: Hypothesis,
        settings: Inference,
        engine: Engine,
        null: NullFit | None = None,
    ) -> None:
        self.problem, self.hypothesis, self.settings = problem, hypothesis, settings
        self.permutation = ConditionalPermutation(problem.design, hypothesis, problem.people)
        self.score: ScoreTest | None = None
        self.screen: Screen | None = None
        if settings.statistic == "score":
            self.score = ScoreTest.of(problem, hypothesis, self.permutation.split)
            self.fits = (null or fit_null(problem, hypothesis, engine)).coefficients
        elif self.permutation.needs_score or problem.estimator == "ml":
            raise ValueError("refits do not hold their error rate here")

    def use_screen(self, layout: Layout | None) -> None:
        """From now on, skip the patterns that no maximum depends on, if that is quicker."""
        problem, settings, hypothesis = self.problem, self.settings, self.hypothesis
        everywhere = problem.people is not None or (layout and "tfce" in settings.corrections)
        large = len(problem.bits) * len(problem.design) >= LEAST_RESPONSES
        if self.score and large and not everywhere:
            trial = np.array([draw for draw in self.draws(range(_TRIAL_DRAWS)) if draw is not None])
            threshold = critical_value(settings.cluster_p, len(hypothesis.rows), hypothesis.side)
            screen = Screen.of(self.score, self.fits, layout, threshold, hypothesis.side)
            if screen and len(trial) and screen.pays(problem.bits, self.fits, trial):
                self.screen = screen

    @property
    def at_once(self) -> int:
        """The most draws that are held together."""
        if self.score is None:
            return _AT_ONCE
        patterns, (subjects, p) = len(self.problem.bits), self.problem.design.shape
        q = self.score.observed.shape[1]
        each = subjects * (16 * q + 4 * sums_per_draw(p - q, self.score.k, q))
        if self.screen:
            return int(np.clip(_SCREENED_BYTES / (each + patterns / 10), 1, _SCREENED_AT_ONCE))
        return int(np.clip(_MOST_BYTES / (each + 4 * patterns), 1, _AT_ONCE))

    def batches(self, draws: int, threads: int) -> list[slice]:
        patterns, (subjects, p) = len(self.problem.bits), self.problem.design.shape
        if self.score is None:
            return split(draws, patterns * seconds_per_pattern(subjects, p), threads)
        rounds = -(-draws // (threads * self.at_once))
        count = min(draws, rounds * threads)
        return [slice(i * draws // count, (i + 1) * draws // count) for i in range(count)]

    def draws(self, indices: range) -> list[np.ndarray | None]:
        """Each one's regressors for s*, or its design for refits; None for a tie."""
        step = max(1, int(_MOST_BYTES / 4 / self.problem.design.nbytes))
        return [
            draw and (draw.regressors if self.score else draw.design)
            for first in range(0, len(indices), step)
            for draw in self.permutation.draws(self.settings.seed, indices[first : first + step])
        ]

    def values(self, draws: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        bits, hypothesis = self.problem.bits, self.hypothesis
        if self.score is None:
            for design in draws:
                yield wald_heights(replace(self.problem, design=design), hypothesis)
            return
        given, unfitted = (bits, self.fits, np.array(draws)), no_fit(self.fits)
        for values in (self.screen or self.score).drawn(*given):
            # A pattern without a null fit is tested neither here nor in the data.
            values[unfitted] = 0
            yield np.abs(values) if hypothesis.joint else values

    def maxima(self, layout: Layout | None, indices: range) -> Iterator[np.ndarray]:
        """For each permutation, its four maxima, its failures, and whether it ties."""
        settings, k, side = self.settings, len(self.hypothesis.rows), self.hypothesis.side
        for first in range(0, len(indices), self.at_once):
            draws = self.draws(indices[first : first + self.at_once])
            drawn = self.values([draw for draw in draws if draw is not None])
            for tie in (draw is None for draw in draws):
                values = np.zeros(0) if tie else next(drawn)
                if (failures := np.isnan(values).sum()) or tie:
                    yield np.append(np.full(4, np.inf), [failures, tie])
                else:
                    values += TIE_MARGIN[settings.statistic] * (np.sign(values) + values)
                    yield np.append(map_maxima(values, layout, settings, k, side), [0, 0])


def null_maxima(
    problem: Problem,
    layout: Layout | None,
    hypothesis: Hypothesis,
    indices: range,
    settings: Inference,
    engine: Engine,
    null: NullFit | None = None,
) -> NullMaxima:
    """The maxima of each permutation in ``indices``. Without a ``layout``, the peak's alone.

    Permutation i depends only on the seed, i and the design.
    """
    test = PermutationTest(problem, hypothesis, settings, engine, null)
    test.permutation.draws(0, [0])  # so that its law is fitted once, and not by each worker
    test.use_screen(layout)
    batches = [indices[batch] for batch in test.batches(len(indices), engine.threads)]
    rows = engine.map(_permute, batches, (test, layout), "Permuting") if batches else []
    peak, size, mass, tfce, failures, ties = np.concatenate([np.empty((0, 6)), *rows]).T.copy()
    rates = check(problem, layout, test.permutation, settings.seed, indices)
    return NullMaxima(peak, size, mass, tfce, failures.astype(np.int64), ties > 0, rates)


def map_maxima(
    values: np.ndarray, layout: Layout | None, settings: Inference, df: int = 1, side: int = 0
) -> np.ndarray:
    """The largest peak, cluster size, cluster mass and TFCE score of a value per pattern."""
    values = on_side(values, side)
    sizes = np.abs(values)
    found = np.array([sizes.max(), np.nan, np.nan, np.nan])
    if layout is None or set(settings.corrections) == {"peak"}:
        return found
    threshold, connectivity = critical_value(settings.cluster_p, df, side), settings.connectivity
    found[1:3] = 0
    if len((above := layout.where(sizes > threshold)).voxels):
        clusters = find_clusters(values[above.pattern_of_voxel], above, threshold, connectivity)
        found[1:3] = clusters.size.max(), clusters.mass.max()
    if "tfce" in settings.corrections:
        found[3] = largest_enhanced(values.take(layout.pattern_of_voxel), layout, connectivity)
    return found


def _permute(indices: range, shared: tuple[PermutationTest, Layout | None]) -> np.ndarray:
    return np.array([*shared[0].maxima(shared[1], indices)])
