"""The log odds v of the errors' last component, a sparse sum of trends and contrasts.

It lets a covariate or an arm change who survives for long, apart from when the others fail.
"""

import math

from numpy import float32, float64
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import ARM, LEVEL, MAX_CODES, TREND
from riaft_dist.sampler.flexible.sparse import any_active, owner, propose
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior, Mixture
from riaft_dist.sampler.jit import kernel, vectorised
from riaft_dist.sampler.normal import negative_exp, quick_log

_INFORMATION = 0.15  # p (1 - p) of a typical row, which sizes the proposals


@vectorised
def _log_likelihood(mixture: Mixture, step: float, column: Array) -> float:
    """Compute the log likelihood of which rows have the last label, at v + step × column."""
    total, last, labels, odds = 0.0, mixture.atoms.size - 1, mixture.labels, mixture.log_odds
    terms = mixture.work[1]
    for row in range(labels.size):
        v = odds[row] + float32(step) * column[row]
        against = -v if labels[row] == last else v
        soft = quick_log(float32(1) + negative_exp(max(-abs(v), float32(-60))))
        terms[row] = max(against, float32(0)) + soft
    for row in range(labels.size):
        total -= float64(terms[row])
    return total


@kernel
def _step(
    bins: Bins,
    hyper: Hyperprior,
    flexible: Flexible,
    place: int,
    jump: bool,
    current: float,
    rng: Generator,
) -> float:
    """Update one coefficient of v by Metropolis-Hastings, and return the new log likelihood.

    The proposal is a jump to or from zero, or else a walk.
    """
    slot, c = divmod(place, bins.kinds.size)
    mixture, of_row, squares = flexible.mixture, bins.of_row[owner(bins, c)], 0.0
    for a in range(bins.squares.shape[1]):
        squares += bins.squares[c, a] * (slot == 0 or slot == 1 + a)
    variance = hyper.late_level if bins.kinds[c] == LEVEL else hyper.late_variance
    reach, start = 6 / (_INFORMATION * squares + 1 / variance), flexible.late[place]
    prior_odds = 1.0 if bins.kinds[c] == ARM else hyper.late_odds
    proposed, odds = propose(start, jump, reach, variance, prior_odds, rng)
    column, step = mixture.work[0], proposed - start
    for row in range(of_row.size):
        column[row] = bins.table[c, of_row[row] & (MAX_CODES - 1)] * bins.groups[slot, row]
    value = _log_likelihood(mixture, step, column)
    if not rng.random() < odds * math.exp(value - current):
        return current
    flexible.late[place] = proposed
    for row in range(of_row.size):
        mixture.log_odds[row] += float32(step) * column[row]
    return value


@kernel
def draw_late(bins: Bins, hyper: Hyperprior, flexible: Flexible, c: int, rng: Generator) -> None:
    """Update the log odds v given the labels, by Metropolis-Hastings.

    First comes a jump for column c, in all arms or in one; then a walk for a coefficient in use.
    """
    current = _log_likelihood(flexible.mixture, 0.0, flexible.mixture.work[0])
    if c >= 0:
        slot = int(rng.random() * len(bins.groups)) if bins.kinds[c] == TREND else 0
        current = _step(bins, hyper, flexible, slot * bins.kinds.size + c, True, current, rng)
    place = any_active(flexible.late, rng.random())
    _step(bins, hyper, flexible, place, False, current, rng)
