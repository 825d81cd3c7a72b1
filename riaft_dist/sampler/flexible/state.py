"""The flexible model's prior, and the arrays that its steps read and update."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import ARM, LEVEL, MAX_CODES, TREND, Basis
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.state import Record, aligned_zeros

HALF_T_DF = 3.0  # of every standard deviation that is learned
N_PRODUCTS = 16
MAX_COMPONENTS = 5
_TIMES_PER_COMPONENT = 5

LEARNED = np.dtype([("leaf", "f8"), ("product", "f8"), ("atom", "f8")], align=True)  # variances


class Hyperprior(NamedTuple):
    """The priors of the flexible model's additions.

    The first three fields are the scales of half-t priors on standard deviations.
    """

    shared: float  # of the terms that all arms share, and of the errors' atoms
    by_arm: float  # of an arm's own terms, and of products
    leaf: float
    fixed_variance: float  # of the arms' effects and of the level
    spread_variance: float  # of a coefficient of the log spread that is not zero
    spread_odds: float  # that it is not
    late_level: float  # the variance of the last component's log odds, in a typical patient
    late_variance: float  # these two are as for the spread
    late_odds: float  # but for the arms' contrasts, whose odds are even
    product_share: float  # the share of the products that are not zero is Beta(this, 1)
    components: int = MAX_COMPONENTS  # of the errors


def default_hyperprior(prior: Prior, basis: Basis, outcome: Outcome) -> Hyperprior:
    """Scale the flexible model's priors to the outcome and to the number of columns.

    About one column is expected to change the spread, and fewer the odds of a late event.
    """
    candidates = max(2, int(np.isin(basis.kinds, [TREND, ARM]).sum()))
    scale, leaf = prior.scale, prior.leaf_variance**0.5
    return Hyperprior(
        shared=scale / 4,
        by_arm=scale / 8,
        leaf=leaf / 2,
        fixed_variance=scale**2,
        spread_variance=0.25**2,
        spread_odds=1 / candidates,
        late_level=2.0**2,
        late_variance=0.7**2,
        late_odds=1 / (4 * candidates),
        product_share=0.2,
        components=n_components(outcome.event_times),
    )


class Bins(NamedTuple):
    """The rows by arm and code, for each variable."""

    table: Array  # as in `Basis`
    kinds: Array
    first: Array
    of_row: Array  # uint16 (variables, rows): arm * MAX_CODES + code
    n_codes: Array  # (variables,)
    counts: Array  # (variables, arms, MAX_CODES)
    squares: Array  # (columns, arms): the column's sum of squares over the arm's rows
    trends: Array  # float32 (trend columns, rows)
    groups: Array  # float32 (1 + arms, rows): 1 everywhere, and then in each arm


class Mixture(NamedTuple):
    """The state of the errors' mixture of normals."""

    weights: Array  # (components,) among all but the last, whose entry is 1
    atoms: Array  # (components,) their means
    labels: Array  # int32 (rows,)
    log_odds: Array  # float32 (rows,) of the last component
    work: Array  # float32 (components + 3, more than rows)


class Flexible(NamedTuple):
    """The state that the flexible model adds to a plain chain's.

    Slot 0 of an axis of 1 + arms is what the arms share, and the others are their own.
    """

    coefficients: Array  # (columns, 1 + arms)
    local: Array  # (variables, 2, 1 + arms) variances of trends and of bends, relative to...
    overall: Array  # (2, 1 + arms) ...these
    spread: Array  # (columns,) coefficients of the log spread u
    late: Array  # ((1 + arms) × columns,) those of the mixture's log odds v, slot by slot
    factors: Array  # (products, 3): two trends and a group
    products: Array  # (products,) their coefficients
    mixture: Mixture
    learned: Record  # LEARNED (1,)
    scaled: Array  # float32 (rows,) centred log time, or its bound, times exp(-u)
    events: Array  # (columns,) each one's sum over the rows with an event
    raw_squares: Array  # (columns,) Σ (column × centred log time)², which sizes its proposals
    work: Array  # (4, arms * MAX_CODES)
    by_arm: Array  # (2, arms)


def make_bins(basis: Basis, codes: Array, n_arms: int) -> Bins:
    clipped = np.minimum(codes, MAX_CODES - 1)
    of_row = (clipped + codes[-1] * MAX_CODES).astype(np.uint16)
    counts = np.array([np.bincount(bins, minlength=n_arms * MAX_CODES) for bins in of_row], float)
    counts = counts.reshape(len(codes), n_arms, MAX_CODES)
    squares = np.einsum("ck,cak->ca", basis.table**2, counts[basis.owners])
    n_codes = clipped.max(axis=1).astype(np.int64) + 1
    copies = (basis.table.copy(), basis.kinds.astype(np.int64), basis.first.astype(np.int64))
    trend = basis.kinds == TREND
    trends = np.take_along_axis(basis.table[trend].astype("f4"), clipped[basis.owners[trend]], 1)
    groups = np.vstack([np.ones(codes.shape[1]), codes[-1] == np.arange(n_arms)[:, None]])
    return Bins(*copies, of_row, n_codes, counts, squares, trends, groups.astype("f4"))


def n_components(event_times: Array) -> int:
    """Choose the number of components in the errors' mixture.

    There are few where times are coarse: a component on each value would explain everything.
    """
    shares = np.unique(event_times, return_counts=True)[1] / max(event_times.size, 1)
    distinct = 1 / (shares**2).sum() if shares.size else 0
    return int(np.clip(distinct // _TIMES_PER_COMPONENT, 1, MAX_COMPONENTS))


def new_mixture(atoms: Array, n_rows: int) -> Mixture:
    work = aligned_zeros((atoms.size + 3, n_rows // 16 * 16 + 16), np.float32)
    weights = np.append(np.full(atoms.size - 1, 1 / max(atoms.size - 1, 1)), 1)
    return Mixture(weights, atoms, np.zeros(n_rows, np.int32), np.zeros(n_rows, np.float32), work)


def new_flexible(bins: Bins, hyper: Hyperprior, log_time: Array, censored: Array) -> Flexible:
    """Make the starting state for centred log times: no terms, an even spread, normal errors."""
    n_variables, n_arms, _ = bins.counts.shape
    owners = np.repeat(np.arange(n_variables), np.diff(bins.first))
    happened = np.ones(log_time.size)
    happened[censored] = 0

    def by_column(weights: Array, power: int) -> Array:
        sums = np.array([np.bincount(c % MAX_CODES, weights, MAX_CODES) for c in bins.of_row])
        return np.where(bins.kinds == LEVEL, 0.0, (bins.table**power * sums[owners]).sum(axis=1))

    scaled = aligned_zeros(log_time.shape, np.float32)
    scaled[:] = log_time
    n_products = N_PRODUCTS if len(bins.trends) else 0
    return Flexible(
        np.zeros((owners.size, 1 + n_arms)),
        np.ones((n_variables, 2, 1 + n_arms)),
        np.tile([hyper.shared**2, *[hyper.by_arm**2] * n_arms], (2, 1)),
        np.zeros(owners.size),
        np.zeros((1 + n_arms) * owners.size),
        np.zeros((n_products, 3), np.int64),
        np.zeros(n_products),
        new_mixture(np.zeros(1), log_time.size),
        np.array([(hyper.leaf**2, hyper.by_arm**2, hyper.shared**2)], LEARNED),
        scaled,
        by_column(happened, 1),
        by_column(log_time.astype(float) ** 2, 2),
        np.zeros((4, n_arms * MAX_CODES)),
        np.zeros((2, n_arms)),
    )
