"""The parametric bootstrap behind the location- and scale-adjusted t** = t* / sd."""

import numpy as np

from waldmap.inference.problem import Problem
from waldmap.inference.seeds import bootstrap_generator
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns, fit_prepared
from waldmap.stats.links import LINKS
from waldmap.stats.prepared import prepare

# Failed refits are likely to be the extreme ones, so leaving many out would shrink the sd.
MOST_FAILURES = 0.05
_SMALLEST_SD = 1e-6  # below it, the samples differ only by the solver's tolerance
_DRAWS_AT_ONCE = 1 << 20


def bootstrap_sd(
    problem: Problem, weights: np.ndarray, samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate from each pattern's fit, refit, and centre t* at the original estimate.

    Returns
    -------
    sd : array (patterns, contrasts)
        NaN where the pattern's own fit failed, too many refits did, or t* did not vary.
    failures : int array (patterns, 1)
    """
    design, link = problem.design, problem.link
    model = prepare(design, weights, link, problem.estimator)
    original = fit_patterns(
        problem.bits, design, np.eye(design.shape[1]), link=link, estimator=problem.estimator
    )
    sd = np.full((len(problem.bits), len(weights)), np.nan)
    failures = np.zeros((len(problem.bits), 1), np.int32)
    for i in np.flatnonzero(original.converged):
        coefficients = original.effect[i]
        risk = np.exp(LINKS[link].log_mean((design * coefficients).sum(axis=1)))
        fit = fit_prepared(_draw(risk, samples, bootstrap_generator(seed, problem.bits[i])), model)
        centre = (weights * coefficients).sum(axis=1)
        tstar = (fit.shift + fit.scale * (fit.effect - centre) / fit.se)[fit.converged]
        failures[i] = samples - len(tstar)
        if len(tstar) >= max(2, (1 - MOST_FAILURES) * samples):
            sd[i] = np.ascontiguousarray(tstar.T).std(axis=1, ddof=1)
    sd[sd < _SMALLEST_SD] = np.nan
    return sd, failures


def _draw(risk: np.ndarray, samples: int, generator: np.random.Generator) -> np.ndarray:
    step = max(1, _DRAWS_AT_ONCE // len(risk))
    sizes = (min(step, samples - start) for start in range(0, samples, step))
    return np.concatenate([pack(generator.random((size, len(risk))) < risk) for size in sizes])
