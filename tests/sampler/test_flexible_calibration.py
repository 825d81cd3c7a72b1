"""The joint-distribution test of `test_calibration`, for the flexible model's sweep.

Every parameter is turned into a value that is uniform under the prior. The data are made here
from the model's definition, and are checked at the end against what prediction makes of the draw.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from riaft_dist.sampler.chain import make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.flexible.basis import ARM, LINEAR, make_basis
from riaft_dist.sampler.flexible.chain import FlexibleChain
from riaft_dist.sampler.flexible.propensity import Directions
from riaft_dist.sampler.flexible.state import Hyperprior, make_bins, new_flexible, new_mixture
from riaft_dist.sampler.flexible.time_transformation import (
    TimeTransformation,
    make_transformation_basis,
)
from riaft_dist.sampler.form import ModelForm
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.sampler.slopes import new_slopes
from riaft_dist.survival.outcome import Outcome
from tests.sampler import test_calibration as plain
from tests.sampler.reference import plant
from tests.sampler.test_calibration import CHANCES, CODES, N_TREES, PRIOR, RULES, SIZES, TREES

HYPER = Hyperprior(
    shared=0.6,
    by_arm=0.4,
    leaf=0.5,
    fixed_variance=0.8,
    spread_variance=0.1,
    spread_odds=0.7,
    product_share=0.6,
    own_share=1.3,
    clock_variance=0.3,
    clock_odds=0.8,
    own_clock_odds=0.4,
    direction_variance=0.7,
    lead=0.6,
)
DIAL = TimeTransformation(PRIOR.centre + np.array([-2, -0.6, 0.5, 2.5]), np.empty(0), 0.0)
GEARS = make_transformation_basis(DIAL, PRIOR.centre + np.linspace(-2, 1, 9), PRIOR.centre, 2)
VISITS = np.array([-np.inf, -1.5, -0.5, 0, 1.5])  # centred; later events are seen at once
ARMS, ROWS, COMPONENTS, PRODUCTS = CODES[-1], np.arange(CODES.shape[1]), 3, 3
GROUPS = np.array([ARMS >= 0, ARMS == 0, ARMS == 1])
SCALES = np.tile([HYPER.shared, HYPER.by_arm, HYPER.by_arm], (2, 1))
LEARNED_SCALES = np.array([HYPER.leaf, HYPER.by_arm])
KNOTS = np.array([GEARS.knots] * 2)


def clocks_of(coefficients):
    """Each arm's log rates, and its readings at the knots."""
    concerns = (GEARS.arm < 0) | (GEARS.arm == np.arange(2)[:, None])
    log_rates = (concerns * coefficients) @ GEARS.patterns
    readings = np.pad(np.cumsum(np.exp(log_rates) * np.diff(KNOTS), axis=1), ((0, 0), (1, 0)))
    return log_rates, readings - ((readings - KNOTS) @ GEARS.anchor)[:, None]


def between_scales(values, source, target):
    """Turn each row's log time into its arm's reading, or back."""
    shifts = [np.interp(values, source[arm], target[arm] - source[arm]) for arm in range(2)]
    return values + np.choose(ARMS, shifts)


def errors_from_the_prior(rng):
    """σ², the atoms' variance, the atoms and the weights, by rejection."""
    while True:
        sigma2 = PRIOR.noise_df * PRIOR.noise_scale / rng.chisquare(PRIOR.noise_df)
        variance = (HYPER.shared * rng.standard_t(3)) ** 2
        atoms, weights = rng.normal(0, variance**0.5, COMPONENTS), rng.dirichlet([1] * COMPONENTS)
        if atoms.max() - weights @ atoms <= HYPER.lead * sigma2**0.5:
            return np.r_[sigma2, variance, atoms, weights]


_RNG = np.random.default_rng(5)
ERRORS = np.array([errors_from_the_prior(_RNG) for _ in range(30_000)])


class Model:
    def __init__(self, ordered, sampled=HYPER, slopes=None):
        self.basis = make_basis(list(map(np.bincount, CODES)), [ordered, False], PRIOR.centre)
        self.columns, kinds = self.basis.at(CODES), self.basis.kinds
        self.bins = make_bins(self.basis, CODES, 2)
        design = make_design(RULES, CODES, SIZES)
        by_column = np.outer([0.8, 0], kinds < ARM)
        by_cluster = np.outer([0, 1], np.linspace(-1, 0.6, SIZES.size))
        by_row = (by_column @ self.columns + np.repeat(by_cluster, SIZES, axis=1)).astype("f4")
        self.directions = Directions(by_column, by_cluster, by_row)
        parts = self.bins, GEARS, self.directions
        self.chain = FlexibleChain(design, PRIOR, N_TREES, *parts, sampled)
        self.slopes = slopes
        if slopes:
            self.chain.slopes = new_slopes(design, slopes.at(CODES), plain.SLOPE_SCALE)
        # The chance that each coefficient is not zero, and its standard deviation then.
        spread = HYPER.spread_odds / (1 + HYPER.spread_odds)
        self.spread = spread * np.isin(kinds, [LINEAR, ARM]), HYPER.spread_variance**0.5
        odds = np.where(GEARS.arm < 0, HYPER.clock_odds, HYPER.own_clock_odds)
        self.clocks = odds / (1 + odds), HYPER.clock_variance**0.5

    def state_for(self, log_time, event=None, width=0):
        outcome = Outcome.from_log_times(log_time + PRIOR.centre, event)
        response = make_response(replace(outcome, lower=outcome.time * np.exp(-width)), PRIOR)
        return response, new_flexible(self.bins, GEARS, 2, HYPER, response)

    def term_sds(self, flexible):
        kind = self.basis.kinds.clip(max=1)
        variances = flexible.overall[kind] * flexible.local[self.basis.owners, kind]
        variances[self.basis.kinds >= ARM] = HYPER.fixed_variance, 0, 0
        return np.sqrt(variances)

    def from_the_prior(self, rng):
        """The state, and each row's mean but for its error."""

        def half_t(scale):
            return (scale * rng.standard_t(3, np.shape(scale))) ** 2

        def sparse(chance, sd):
            return rng.normal(0, sd, chance.size) * (rng.random(chance.size) < chance)

        _, new = self.state_for(np.zeros(ROWS.size))
        new.overall[:], new.local[:] = half_t(SCALES), half_t(np.ones(new.local.shape))
        (sigma2, atom), atoms, weights = np.split(errors_from_the_prior(rng), [2, 2 + COMPONENTS])
        leaf, product = half_t(LEARNED_SCALES)
        new.learned[0] = leaf, product, atom
        new.coefficients[:] = rng.normal(0, self.term_sds(new))
        new.active_share[:] = rng.beta(HYPER.own_share, 1, 2)
        idle = rng.random(len(self.columns)) > new.active_share[self.basis.kinds.clip(max=1)]
        new.coefficients[idle, 1:] = 0
        new.spread[:], new.clocks.coefficients[:] = sparse(*self.spread), sparse(*self.clocks)
        new.confounding[:] = rng.normal(0, HYPER.direction_variance**0.5, 2)
        n_trends = len(self.bins.trends)
        new = new._replace(
            factors=rng.integers([n_trends, n_trends, 3], size=(PRODUCTS, 3)),
            products=sparse(np.full(PRODUCTS, rng.beta(HYPER.product_share, 1)), product**0.5),
            mixture=new_mixture(atoms, ROWS.size),
        )
        mixture, state = new.mixture, self.chain.state
        mixture.weights[:] = weights
        mixture.labels[:] = rng.choice(COMPONENTS, ROWS.size, p=mixture.weights)

        tau2, alpha = 1 / rng.gamma(1, size=2)
        state.variances[0] = sigma2, tau2, alpha
        state.intercepts[:] = rng.normal(0, np.sqrt(alpha * tau2), SIZES.size)
        mean = np.repeat(state.intercepts, SIZES)
        mean += new.confounding @ self.directions.by_row
        mean += plain.slopes_from_the_prior(self.chain.slopes, rng)
        mean += (new.coefficients.T @ self.columns * GROUPS).sum(axis=0)
        first, second, group = new.factors.T
        mean += new.products @ (self.bins.trends[first] * self.bins.trends[second] * GROUPS[group])
        for index, choice in enumerate(rng.choice(len(TREES), N_TREES, p=CHANCES)):
            leaves = rng.normal(0, leaf**0.5, 6)
            mean += plant(state.forest, index, TREES[choice], RULES, CODES, leaves)
        return new, mean

    def replicate(self, rng, sweeps):
        chain, (new, mean) = self.chain, self.from_the_prior(rng)
        mean, sigma = (
            mean + new.mixture.atoms[new.mixture.labels],
            chain.state.variances[0][0] ** 0.5,
        )
        reading = rng.normal(mean, sigma) * np.exp(new.spread @ self.columns)
        log_rates, readings = clocks_of(new.clocks.coefficients)
        latent, limit = between_scales(reading, readings, KNOTS), rng.normal(0, 2, ROWS.size)
        censored, observed = latent > limit, np.minimum(latent, limit)
        excess = chain.state.latent.excess[: censored.sum()]
        beyond = reading - between_scales(limit, KNOTS, readings)
        excess[:] = (beyond / np.exp(new.spread @ self.columns))[censored]

        visit = VISITS.searchsorted(observed).clip(max=VISITS.size - 1)
        inexact = ~censored & (observed < VISITS[-1]) & (ROWS % 2 == 0)
        width = np.where(inexact, VISITS[visit] - VISITS[visit - 1], 0)
        response, of_data = self.state_for(
            np.where(inexact, VISITS[visit], observed), ~censored, width
        )
        clocks = self.state_for(observed, ~censored)[1].clocks._replace(
            coefficients=new.clocks.coefficients,
            log_rates=np.pad(log_rates, ((0, 0), (0, 1))).ravel(),
            ahead=(readings - KNOTS).ravel(),
            inexact=of_data.clocks.inexact,
        )
        new = new._replace(events=of_data.events, raw_squares=of_data.raw_squares, clocks=clocks)
        chain.flexible, before = new, new.coefficients[-1, 0]
        draws = chain.advance(response, Schedule(sweeps - 1, 1, 1), rng)
        assert new.coefficients[-1, 0] != before

        _, readings = clocks_of(clocks.coefficients)
        reading = between_scales(clocks.log_time, KNOTS, readings)
        reading[censored] += excess * np.exp(new.spread @ self.columns)[censored]
        latent = between_scales(reading, readings, KNOTS)
        return self.uniforms(new, rng) | self.fit(draws, latent + PRIOR.centre)

    def uniforms(self, new, rng):
        def half_t(variance, scale):
            return 2 * stats.t.cdf(np.sqrt(variance) / scale, 3) - 1

        def sparse(values, chance, sd):
            """Zero takes its share of the unit interval, at random."""
            spread = np.where(values == 0, rng.random(values.size), ndtr(values / sd))
            return np.where(values == 0, chance + (1 - chance) * spread, chance * spread)

        state, sds = self.chain.state, self.term_sds(new)
        sigma2, tau2, alpha = state.variances[0].tolist()
        leaf, product, atom = new.learned[0].tolist()
        used, share = (
            np.count_nonzero(new.products),
            stats.betabinom(PRODUCTS, HYPER.product_share, 1),
        )
        n_trends, chance = len(self.bins.trends), HYPER.product_share / (1 + HYPER.product_share)
        own = self.basis.kinds < ARM
        own_chance = new.active_share[self.basis.kinds[own]]
        first_leaf = state.forest.nodes[0, state.forest.trees[0]["leaves"][0]]["value"]
        slopes = plain.slopes_as_normals(self.chain.slopes, rng)
        return {name: ndtr(z) for name, z in slopes.items()} | {
            "errors": (np.r_[sigma2, atom, new.mixture.atoms, new.mixture.weights] > ERRORS).mean(
                0
            ),
            "tau2 and alpha": np.exp([-1 / tau2, -1 / alpha]),
            "intercepts": ndtr(state.intercepts / np.sqrt(alpha * tau2)),
            "a leaf": ndtr(first_leaf / leaf**0.5),
            "learned": half_t([leaf, product], LEARNED_SCALES),
            "overall": half_t(new.overall, SCALES),
            "local": half_t(new.local[0], 1),
            "shared terms": ndtr(new.coefficients[:, 0] / sds[:, 0]),
            "own terms": sparse(new.coefficients[own, 2], own_chance, sds[own, 2]),
            "shares with own terms": new.active_share**HYPER.own_share,
            "directions": ndtr(new.confounding / HYPER.direction_variance**0.5),
            "spread": sparse(new.spread, *self.spread),
            "clocks": sparse(new.clocks.coefficients, *self.clocks),
            "products": sparse(new.products, chance, product**0.5),
            "products in use": share.cdf(used) - rng.random() * share.pmf(used),
            "factors": (new.factors[0] + rng.random(3)) / [n_trends, n_trends, 3],
        }

    def fit(self, draws, log_time):
        distributions = distributions_at(
            ModelForm(RULES, 2, self.basis, self.slopes, DIAL), draws, CODES, plain.CLUSTER
        )
        rows = (0, 4, 17)
        times = np.exp(log_time.clip(-600, 600))
        return {"survival": [distributions[ARMS[row]].survival(times[row])[row, 0] for row in rows]}


def p_values(model, replicates, sweeps):
    rng = np.random.default_rng(11)
    runs = [model.replicate(rng, sweeps) for _ in range(replicates)]
    values = {name: np.array([np.ravel(run[name]) for run in runs]) for name in runs[0]}
    return {name: stats.kstest(x, "uniform").pvalue.min() for name, x in values.items()}


@pytest.mark.parametrize(
    ("ordered", "sweeps", "slopes"),
    [
        (True, 2, None),
        pytest.param(True, 150, plain.SLOPES, marks=pytest.mark.slow),
        (False, 150, None),
    ],
)
def test_the_sweep_keeps_the_joint_distribution(ordered, sweeps, slopes):
    found = p_values(Model(ordered, slopes=slopes), 2000, sweeps)
    assert min(found.values()) > plain.LEVEL / 10, found


def test_it_fails_where_the_sampler_has_another_prior():
    wrong = HYPER._replace(spread_odds=1.5, own_clock_odds=1.2, product_share=1.5)
    found = p_values(Model(True, wrong), 700, 60)
    assert max(found["spread"], found["clocks"], found["products in use"]) < 1e-5, found
