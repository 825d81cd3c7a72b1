"""The normal distribution's tail and its inverse, in float32 without branches or library calls.

That lets LLVM vectorise a loop over them. The polynomials are fitted on import, to the
standard library's functions; both results are good to a few units in float32's last place.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy import float32, int32
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from riaft_dist.sampler.jit import contracted

MAX_DEVIATE = 9.0  # the fits hold from 0 to here


def _fit(
    function: Callable[[float], float], low: float, high: float, degree: int
) -> tuple[float32, ...]:
    """A near-minimax polynomial: its origin, then its coefficients from the highest power down."""
    origin = float(float32((low + high) / 2))
    radius = (high - low) / 2
    series = Chebyshev.interpolate(
        lambda points: np.array([function(origin + x) for x in points]), degree, [-radius, radius]
    )
    return (float32(origin), *series.convert(kind=Polynomial).coef[::-1].astype(float32))


def _scaled_tail(s: float) -> float:
    x = 4 / s - 4
    return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) / s


def _inverse_gap(s: float) -> float:
    w = 4 / s - 4
    return w + NormalDist().inv_cdf(math.exp(-w * w / 2))


_EXP2 = _fit(lambda x: 2**x, -1, 0, 6)
_LOG = _fit(lambda x: math.log(x) / (x - 1), 0.70, 1.42, 8)
_TAIL = _fit(_scaled_tail, 4 / (4 + MAX_DEVIATE), 1, 8)
_WHOLE_TAIL = _fit(lambda s: erfcx((4 / s - 4) / math.sqrt(2)) / 2 / s, 0, 1, 11)
_GAP = _fit(_inverse_gap, 4 / (5 + MAX_DEVIATE), 4 / (4 + math.sqrt(2 * math.log(2))), 9)
_ROOT_HALF_BITS = float32(math.sqrt(0.5)).view(int32)


@contracted
def _polynomial(fit: tuple[float32, ...], x: float32) -> float32:
    x -= fit[0]
    total = fit[1]
    for coefficient in fit[2:]:
        total = total * x + coefficient
    return total


@contracted
def negative_exp(x: float32) -> float32:
    """Compute exp(x) for -87 < x <= 0, as a power of two built from its bits, times the rest."""
    power = x * float32(1 / math.log(2))
    whole = int32(power)
    return _polynomial(_EXP2, power - float32(whole)) * int32((whole + 127) << 23).view(float32)


@contracted
def quick_log(x: float32) -> float32:
    """Compute log x for a normal float x > 0, as a power of two times a number in [√½, √2]."""
    bits = float32(x).view(int32)
    power = int32(int32(bits - _ROOT_HALF_BITS) >> 23)
    rest = int32(bits - (power << 23)).view(float32)
    return float32(power) * float32(math.log(2)) + (rest - float32(1)) * _polynomial(_LOG, rest)


@contracted
def upper_tail(x: float32) -> float32:
    """P(Z > x), for 0 <= x <= MAX_DEVIATE."""
    s = float32(4) / (float32(4) + x)
    return negative_exp(float32(-0.5) * x * x) * s * _polynomial(_TAIL, s)


@contracted
def scaled_tail(x: float32) -> float32:
    """P(Z > x) exp(x²/2), for any x >= 0."""
    s = float32(4) / (float32(4) + x)
    return s * _polynomial(_WHOLE_TAIL, s)


@contracted
def tail_radius(p: float32) -> float32:
    """√(-2 log p), for 0 < p <= 1/2."""
    return float32(np.sqrt(float32(-2) * quick_log(p)))


@contracted
def deviate_at(radius: float32) -> float32:
    """The x with tail_radius(P(Z > x)) = radius, for 0 <= x <= MAX_DEVIATE."""
    return radius - _polynomial(_GAP, float32(4) / (float32(4) + radius))
