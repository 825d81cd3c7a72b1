"""The flexible model's prior, and the arrays that its steps read and update."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import ARM, CONSTANT, LINEAR, MAX_CODES, Basis
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.state import Record, Response, aligned_zeros
from riaft_dist.survival.outcome import Outcome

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
    product_share: float  # the share of the products that are not zero is Beta(this, 1)
    own_share: float  # the same for the columns in which the arms have terms of their own
    clock_variance: float  # of a change in a clock's log rate that is not zero
    clock_odds: float  # that a shared one is not
    own_clock_odds: float  # that an arm's own is not
    direction_variance: float  # of a confounding direction's coefficient
    lead: float = 0.8  # the most by which an atom exceeds the errors' mean, in units of σ
    components: int = MAX_COMPONENTS  # of the errors


def default_hyperprior(
    prior: Prior, basis: Basis, time_basis: TransformationBasis, outcome: Outcome
) -> Hyperprior:
    """Scale the flexible model's priors to the outcome and to the number of columns.

    About one column is expected to change the spread.
    """
    candidates = max(2, int(np.isin(basis.kinds, [LINEAR, ARM]).sum()))
    scale, leaf = prior.scale, prior.leaf_variance**0.5
    return Hyperprior(
        shared=scale / 4,
        by_arm=scale / 8,
        leaf=leaf / 2,
        fixed_variance=scale**2,
        spread_variance=0.25**2,
        spread_odds=1 / candidates,
        product_share=0.2,
        own_share=1.0,
        clock_variance=0.4**2,
        clock_odds=3 / max(time_basis.n_shared, 1),
        own_clock_odds=6 / max(time_basis.arm.size - time_basis.n_shared, 1),
        direction_variance=(2 * scale) ** 2,
        components=n_components(outcome),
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

    weights: Array  # (components,)
    atoms: Array  # (components,) their means
    labels: Array  # int32 (rows,)
    spare: Array  # (2, components)
    work: Array  # float32 (components + 3, more than rows)


class Clocks(NamedTuple):
    """The state of the arms' clocks. A place is arm × knots + a knot, or the segment after it."""

    coefficients: Array  # (patterns,)
    log_rates: Array  # (places,)
    ahead: Array  # (places,) h - y
    log_time: Array  # (rows,) centred; a bound if censored, and a draw if between visits
    place: Array  # (rows,) of that time's segment
    fraction: Array  # float32 (rows,) how far along the segment it is
    happened: Array  # float32 (rows,) 1 for an event
    inexact: Array  # the rows whose event lies between two visits
    sums: Array  # (places, 6)
    likelihood: Array  # (arms,) its logarithm up to a constant, during a sweep's proposals
    proposed: Array  # (arms,) the same under the last proposal
    work: Array  # (2, places)


class Flexible(NamedTuple):
    """The state that the flexible model adds to a plain chain's.

    Slot 0 of an axis of 1 + arms is what the arms share, and the others are their own.
    """

    coefficients: Array  # (columns, 1 + arms)
    local: Array  # (variables, 2, 1 + arms) variances of trends and of bends, relative to...
    overall: Array  # (2, 1 + arms) ...these
    spread: Array  # (columns,) coefficients of the log spread u
    factors: Array  # (products, 3): two trends and a group
    products: Array  # (products,) their coefficients
    mixture: Mixture
    learned: Record  # LEARNED (1,)
    active_share: Array  # (2,) of the trends and of the bends, in which arms have their own terms
    confounding: Array  # (directions,) their coefficients
    clocks: Clocks
    shrink: Array  # float32 (rows,) exp(-u)
    scaled: Array  # float32 (rows,) the clock's reading of the row's log time, times exp(-u)
    events: Array  # (columns,) each one's sum over the rows with an event
    raw_squares: Array  # (columns,) Σ (column × centred log time)², which sizes its proposals
    work: Array  # (4, arms * MAX_CODES)
    by_arm: Array  # (3, arms): room for two, and zeros


# The fields of `Flexible` that are parameters alone, with nothing by row.
PARAMETERS = (
    *("coefficients", "local", "overall", "spread", "factors", "products"),
    *("learned", "active_share", "confounding"),
)


def make_bins(basis: Basis, codes: Array, n_arms: int) -> Bins:
    clipped = np.minimum(codes, MAX_CODES - 1)
    of_row = (clipped + codes[-1] * MAX_CODES).astype(np.uint16)
    counts = np.array([np.bincount(bins, minlength=n_arms * MAX_CODES) for bins in of_row], float)
    counts = counts.reshape(len(codes), n_arms, MAX_CODES)
    squares = np.einsum("ck,cak->ca", basis.table**2, counts[basis.owners])
    n_codes = clipped.max(axis=1).astype(np.int64) + 1
    copies = (basis.table.copy(), basis.kinds.astype(np.int64), basis.first.astype(np.int64))
    trend = basis.kinds == LINEAR
    trends = np.take_along_axis(basis.table[trend].astype("f4"), clipped[basis.owners[trend]], 1)
    groups = np.vstack([np.ones(codes.shape[1]), codes[-1] == np.arange(n_arms)[:, None]])
    return Bins(*copies, of_row, n_codes, counts, squares, trends, groups.astype("f4"))


def n_components(outcome: Outcome) -> int:
    """Choose the number of components in the errors' mixture.

    There are few where exact times are heaped: a component on each heap would explain everything.
    """
    if outcome.log_width.any():
        return MAX_COMPONENTS
    event_times = outcome.event_times
    shares = np.unique(event_times, return_counts=True)[1] / max(event_times.size, 1)
    distinct = 1 / (shares**2).sum() if shares.size else 0
    return int(np.clip(distinct // _TIMES_PER_COMPONENT, 1, MAX_COMPONENTS))


def new_mixture(atoms: Array, n_rows: int) -> Mixture:
    work = aligned_zeros((atoms.size + 3, n_rows // 16 * 16 + 16), np.float32)
    return Mixture(
        np.full(atoms.size, 1 / atoms.size),
        atoms,
        np.zeros(n_rows, np.int32),
        np.zeros((2, atoms.size)),
        work,
    )


def new_clocks(
    time_basis: TransformationBasis, arm: Array, n_arms: int, response: Response, log_time: Array
) -> Clocks:
    """Make clocks that read log time itself. `log_time` has a point in each event's interval."""
    knots, n_places = time_basis.knots, n_arms * time_basis.knots.size
    segment = (np.searchsorted(knots.astype(np.float32), log_time, "right") - 1).clip(
        0, knots.size - 2
    )
    happened = np.ones(log_time.size, np.float32)
    happened[response.censored] = 0
    return Clocks(
        coefficients=np.zeros(time_basis.arm.size),
        log_rates=np.zeros(n_places),
        ahead=np.zeros(n_places),
        log_time=log_time,
        place=(arm.astype(np.int64) * knots.size + segment).astype(np.uint32),
        fraction=((log_time - knots[segment]) / np.diff(knots)[segment]).astype(np.float32),
        happened=happened,
        inexact=response.inexact,
        sums=np.zeros((n_places, 6)),
        likelihood=np.zeros(n_arms),
        proposed=np.zeros(n_arms),
        work=np.zeros((2, n_places)),
    )


def new_flexible(
    bins: Bins,
    time_basis: TransformationBasis,
    n_directions: int,
    hyper: Hyperprior,
    response: Response,
) -> Flexible:
    """Make the starting state: no terms, an even spread, true clocks and normal errors."""
    n_variables, n_arms, _ = bins.counts.shape
    owners = np.repeat(np.arange(n_variables), np.diff(bins.first))
    log_time = response.log_time - np.minimum(response.log_width, 1).astype(float) / 2
    clocks = new_clocks(time_basis, bins.of_row[-1] // MAX_CODES, n_arms, response, log_time)

    def by_column(weights: Array, power: int) -> Array:
        sums = np.array([np.bincount(c % MAX_CODES, weights, MAX_CODES) for c in bins.of_row])
        return np.where(bins.kinds == CONSTANT, 0.0, (bins.table**power * sums[owners]).sum(axis=1))

    scaled = aligned_zeros(log_time.shape, np.float32)
    scaled[:] = log_time
    n_products = N_PRODUCTS if len(bins.trends) else 0
    return Flexible(
        np.zeros((owners.size, 1 + n_arms)),
        np.ones((n_variables, 2, 1 + n_arms)),
        np.tile([hyper.shared**2, *[hyper.by_arm**2] * n_arms], (2, 1)),
        np.zeros(owners.size),
        np.zeros((n_products, 3), np.int64),
        np.zeros(n_products),
        new_mixture(np.zeros(1), log_time.size),
        np.array([(hyper.leaf**2, hyper.by_arm**2, hyper.shared**2)], LEARNED),
        np.full(2, 0.5),
        np.zeros(n_directions),
        clocks,
        np.ones(log_time.size, np.float32),
        scaled,
        by_column(clocks.happened, 1),
        by_column((log_time**2).clip(max=(3 * log_time.std()) ** 2), 2),
        np.zeros((4, n_arms * MAX_CODES)),
        np.zeros((3, n_arms)),
    )
