"""The links, without branches or calls to libm, so that they run across lanes.

In the notation of docs/methods/method.md, a link's rates are λ₁ = d/μ and λ₀ = d/(1 − μ). All else
follows from them, r = d log d/dη and r′, so a new link is a case in `rates` and in `with_slopes`.
"""

import math

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import exprel

from waldmap.stats.simd.jit import inline
from waldmap.stats.simd.lanes import (
    Lanes,
    at_least,
    at_most,
    by_precision,
    exponent_bias,
    fill,
    polynomial,
    power_of_two,
    where,
)

LINK_NAMES = ("probit", "logit", "cloglog")
PROBIT, LOGIT, CLOGLOG = range(3)

LinkValues = tuple[Lanes, Lanes, Lanes, Lanes]

_LOG_2 = math.log(2)
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# exp of this weighs nothing, and keeps products clear of the slow subnormal numbers.
_negligible = by_precision(-300.0, -50.0)
# Here cloglog's weight is nil, and r and λ₀ are still too small to undo that.
_highest_cloglog = by_precision(20.0, 4.0)


def _exprel_coefficients(degree: int) -> list[float]:
    series = Chebyshev.interpolate(exprel, degree, domain=[-_LOG_2 / 2, _LOG_2 / 2])
    return list(series.convert(kind=Polynomial).coef)


# expm1(x)/x, to a relative error of 1e-13 in double and 5e-7 in single precision.
_expm1_over_x = polynomial(_exprel_coefficients(8), _exprel_coefficients(4))

# φ(x)/(1 − Φ(x)) = x + P(x)/Q(x) for all x ≥ 0, to 1e-12 and 1e-7. The coefficients are a
# near-minimax fit (Lawson's reweighted least squares), and all positive, so nothing cancels.
_hazard_p = polynomial(
    [
        6565.88895868074, 6037.780468795411, 2849.1984223485374, 832.3128515788866,
        156.47958191817634, 17.952276711684615, 1.0000000638408664,
    ],
    [65.08563283, 33.34876950, 8.703545417, 0.9995235016],
)  # fmt: skip
_hazard_q = polynomial(
    [
        8229.121455951365, 11315.020920193421, 7599.875130781926, 3155.786498873775,
        868.2356751931221, 158.47901391893694, 17.952286335058336, 1.0,
    ],
    [81.57274900, 78.94681341, 35.72133095, 8.682158546, 1.0],
)  # fmt: skip


@inline
def _exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    x = at_least(x, _negligible(x))
    biased = x * (1 / _LOG_2) + exponent_bias(x)
    rest = x - (biased - exponent_bias(x)) * _LOG_2
    scale = power_of_two(biased)
    small = rest * _expm1_over_x(rest)
    return scale * small + scale, scale * small + (scale - 1.0)


@inline
def _probit(eta: Lanes) -> tuple[Lanes, Lanes]:
    x = abs(eta)
    below = _hazard_q(x)
    above = x * below + _hazard_p(x)
    density, _ = _exp_and_expm1(-0.5 * x * x - _LOG_ROOT_2_PI)
    bulk = above - density * below
    shared = above / (below * bulk)  # a division costs as much as nine products
    over_tail, over_bulk = shared * bulk, shared * below * density
    rare = eta < 0.0
    return where(rare, over_tail, over_bulk), where(rare, over_bulk, over_tail)


@inline
def _logit(eta: Lanes) -> tuple[Lanes, Lanes]:
    odds, _ = _exp_and_expm1(-abs(eta))
    bulk = 1.0 / (1.0 + odds)
    tail = odds * bulk
    rare = eta < 0.0
    return where(rare, bulk, tail), where(rare, tail, bulk)


@inline
def _cloglog(eta: Lanes) -> tuple[Lanes, Lanes]:
    hazard, _ = _exp_and_expm1(at_most(eta, _highest_cloglog(eta)))
    complement, minus_mean = _exp_and_expm1(-hazard)
    return -hazard * complement / minus_mean, hazard


@inline
def rates(which: int, eta: Lanes) -> tuple[Lanes, Lanes]:
    if which == PROBIT:
        return _probit(eta)
    if which == LOGIT:
        return _logit(eta)
    return _cloglog(eta)


@inline
def with_slopes(which: int, eta: Lanes, lambda1: Lanes, lambda0: Lanes) -> LinkValues:
    if which == PROBIT:
        return lambda1, lambda0, -eta, fill(-1.0, eta)
    if which == LOGIT:
        return lambda1, lambda0, lambda1 - lambda0, -2.0 * lambda0 * lambda1
    return lambda1, lambda0, 1.0 - lambda0, -lambda0


@inline
def link(which: int, eta: Lanes) -> LinkValues:
    lambda1, lambda0 = rates(which, eta)
    return with_slopes(which, eta, lambda1, lambda0)
