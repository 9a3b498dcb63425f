"""The signed likelihood root, which stays finite under separation.

The log-likelihood is concave and bounded above, so Newton's method with a line search climbs
to its supremum even where no estimate attains it.
"""

import numpy as np

from waldmap.stats.basis import length, split_design
from waldmap.stats.bits import unpack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.links import LINKS, BinaryLink

_ITERATIONS, _HALVINGS = 300, 50
_TOLERANCE = 1e-12  # the gain that a Newton step still promises
_NO_GAIN = 1e-10  # two suprema closer than this are equal
_RIDGE = 1e-14


def likelihood_roots(
    bits: np.ndarray, design: np.ndarray, weights: np.ndarray, link: str, eta: np.ndarray
) -> np.ndarray:
    """r for each pattern and each row of ``weights``; NaN where a supremum was not reached.

    ``eta`` holds each pattern's maximum likelihood fit, or NaN where there is none.
    """
    responses = unpack(bits, len(design))
    finite = ~np.isnan(eta[:, 0])
    splits = (split_design(design, weight[None]) for weight in weights)
    parts = [(tested[:, 0], nuisance) for tested, nuisance in splits]
    tested, nuisance = parts[0]
    basis = np.column_stack([nuisance, tested / length(tested)])
    full, eta = _supremum(basis, responses, LINKS[link], np.nan_to_num(eta))
    signed_roots = np.empty((len(bits), len(weights)))
    for column, (tested, nuisance) in enumerate(parts):
        start = np.zeros(eta.shape)
        if nuisance.size:
            # A part of a model that is not separated is not separated either.
            identity = np.eye(nuisance.shape[1])
            fit = fit_patterns(bits[finite], nuisance, identity, link=link, estimator="ml")
            start[finite] = each_times(np.nan_to_num(fit.effect), nuisance.T)
        gain = full - _supremum(nuisance, responses, LINKS[link], start)[0]
        # The profile likelihood is concave, so any fit that beats the null has the right sign.
        root = np.sign((eta * tested).sum(axis=1)) * np.sqrt(2 * np.abs(gain))
        signed_roots[:, column] = np.select(
            [np.abs(gain) < _NO_GAIN, gain > 0], [0.0, root], np.nan
        )
    return signed_roots


def each_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix`` one row at a time, so that rounding does not depend on the others."""
    return (np.ascontiguousarray(rows)[:, None, :] @ matrix)[:, 0]


def log_probabilities(link: BinaryLink, responses: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Each subject's term of the log-likelihood."""
    terms = link.log_complement(eta)
    terms[responses] = link.log_mean(eta[responses])
    return terms


def weighted_squares(weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Σᵢ wᵢ xᵢxᵢᵀ for each row w of ``weights``."""
    p = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), p * p)
    return each_times(weights, products).reshape(len(weights), p, p)


def _supremum(
    basis: np.ndarray, responses: np.ndarray, link: BinaryLink, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least upper bound of each log-likelihood, and an η that all but attains it."""
    eta = start.copy()
    terms = log_probabilities(link, responses, eta)
    if not basis.size:
        return terms.sum(axis=1), eta
    reached = np.zeros(len(eta), bool)
    active = np.arange(len(eta))
    for _ in range(_ITERATIONS):
        step, promised = _newton_step(basis, responses[active], link, eta[active], terms[active])
        done = promised < _TOLERANCE * (1 - terms[active].sum(axis=1))
        reached[active[done]] = True
        waiting, step = active[~done], step[~done]
        active = waiting
        for _ in range(_HALVINGS):
            if not len(waiting):
                break
            trial = log_probabilities(link, responses[waiting], eta[waiting] + step)
            better = (trial - terms[waiting]).sum(axis=1) > 0
            eta[waiting[better]] += step[better]
            terms[waiting[better]] = trial[better]
            waiting, step = waiting[~better], step[~better] / 2
        active = np.setdiff1d(active, waiting, assume_unique=True)
        if not len(active):
            break
    return np.where(reached, terms.sum(axis=1), np.nan), eta


def _newton_step(
    basis: np.ndarray, responses: np.ndarray, link: BinaryLink, eta: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step in η, and twice the gain that it promises."""
    score = np.where(responses, 1.0, -1.0) * np.exp(link.log_density(eta) - terms)
    curvature = weighted_squares(np.maximum(score * (score - link.r(eta)), 0), basis)
    ridge = _RIDGE * np.trace(curvature, axis1=1, axis2=2) + 1e-100
    curvature += ridge[:, None, None] * np.eye(basis.shape[1])
    gradient = each_times(score, basis)
    step = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
    return each_times(step, basis.T), np.abs((step * gradient).sum(axis=1))
