"""The joint-distribution test of `test_calibration`, for the flexible model's sweep.

Every parameter is turned into a value that is uniform under the prior. The data are made here
from the model's definition, and are checked at the end against what prediction makes of the draw.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

from riaft_dist.base.outcome import Outcome
from riaft_dist.sampler.chain import make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.flexible.basis import ARM, LEVEL, TREND, make_basis
from riaft_dist.sampler.flexible.chain import FlexibleChain
from riaft_dist.sampler.flexible.state import Hyperprior, make_bins, new_flexible, new_mixture
from riaft_dist.sampler.form import ModelForm
from riaft_dist.sampler.predictive import laws_at
from riaft_dist.sampler.slopes import new_slopes
from tests.sampler import test_calibration as plain
from tests.sampler.reference import plant
from tests.sampler.test_calibration import CHANCES, CODES, N_TREES, PRIOR, RULES, SIZES, TREES

HYPER = Hyperprior(0.6, 0.4, 0.5, 0.8, 0.1, 0.7, 1.5, 0.6, 0.5, 0.6)
ARMS, ROWS, COMPONENTS, PRODUCTS = CODES[-1], np.arange(CODES.shape[1]), 3, 3
GROUPS = np.array([ARMS >= 0, ARMS == 0, ARMS == 1])
SCALES = np.tile([HYPER.shared, HYPER.by_arm, HYPER.by_arm], (2, 1))
LEARNED_SCALES = np.array([HYPER.leaf, HYPER.by_arm, HYPER.shared])


class Model:
    def __init__(self, ordered, sampled=HYPER, slopes=None):
        self.basis = make_basis(list(map(np.bincount, CODES)), [ordered, False], PRIOR.centre)
        self.columns, kinds = self.basis.at(CODES), self.basis.kinds
        self.bins = make_bins(self.basis, CODES, 2)
        design = make_design(RULES, CODES, SIZES)
        self.chain = FlexibleChain(design, PRIOR, N_TREES, self.bins, sampled)
        self.slopes = slopes
        if slopes:
            self.chain.slopes = new_slopes(design, slopes.at(CODES), plain.SLOPE_SCALE)
        # The chance that each coefficient is not zero, and its standard deviation then.
        spread, late = (odds / (1 + odds) for odds in (HYPER.spread_odds, HYPER.late_odds))
        self.spread = spread * np.isin(kinds, [TREND, ARM]), HYPER.spread_variance**0.5
        own = late * (kinds == TREND)
        sd = np.where(kinds == LEVEL, HYPER.late_level, HYPER.late_variance) ** 0.5
        self.late = np.r_[own + (kinds == ARM) / 2 + (kinds == LEVEL), own, own], np.tile(sd, 3)

    def term_sds(self, flexible):
        kind = self.basis.kinds.clip(max=1)
        variances = flexible.overall[kind] * flexible.local[self.basis.owners, kind]
        variances[self.basis.kinds >= ARM] = HYPER.fixed_variance, 0, 0
        return np.sqrt(variances)

    def from_the_prior(self, rng):
        def half_t(scale):
            return (scale * rng.standard_t(3, np.shape(scale))) ** 2

        def sparse(chance, sd):
            return rng.normal(0, sd, chance.size) * (rng.random(chance.size) < chance)

        new = new_flexible(self.bins, HYPER, np.zeros(ROWS.size, "f4"), [])
        new.overall[:], new.local[:] = half_t(SCALES), half_t(np.ones(new.local.shape))
        new.learned[0] = leaf, product, atom = tuple(half_t(LEARNED_SCALES))
        new.coefficients[:] = rng.normal(0, self.term_sds(new))
        new.spread[:], new.late[:] = sparse(*self.spread), sparse(*self.late)
        n_trends = len(self.bins.trends)
        new = new._replace(
            factors=rng.integers([n_trends, n_trends, 3], size=(PRODUCTS, 3)),
            products=sparse(np.full(PRODUCTS, rng.beta(HYPER.product_share, 1)), product**0.5),
            mixture=new_mixture(rng.normal(0, atom**0.5, COMPONENTS), ROWS.size),
        )
        mixture, state = new.mixture, self.chain.state
        mixture.weights[:-1] = rng.dirichlet(np.ones(COMPONENTS - 1))
        mixture.log_odds[:] = (new.late.reshape(3, -1) @ self.columns * GROUPS).sum(axis=0)
        early = rng.choice(COMPONENTS - 1, ROWS.size, p=mixture.weights[:-1])
        late = rng.random(ROWS.size) < expit(mixture.log_odds)
        mixture.labels[:] = np.where(late, COMPONENTS - 1, early)

        sigma2 = PRIOR.noise_df * PRIOR.noise_scale / rng.chisquare(PRIOR.noise_df)
        tau2, alpha = 1 / rng.gamma(1, size=2)
        state.variances[0] = sigma2, tau2, alpha
        state.intercepts[:] = rng.normal(0, np.sqrt(alpha * tau2), SIZES.size)
        mean = np.repeat(state.intercepts, SIZES) + mixture.atoms[mixture.labels]
        mean += plain.slopes_from_the_prior(self.chain.slopes, rng)
        mean += (new.coefficients.T @ self.columns * GROUPS).sum(axis=0)
        first, second, group = new.factors.T
        mean += new.products @ (self.bins.trends[first] * self.bins.trends[second] * GROUPS[group])
        for index, choice in enumerate(rng.choice(len(TREES), N_TREES, p=CHANCES)):
            leaves = rng.normal(0, leaf**0.5, 6)
            mean += plant(state.forest, index, TREES[choice], RULES, CODES, leaves)
        return new, rng.normal(mean, sigma2**0.5) * np.exp(new.spread @ self.columns)

    def replicate(self, rng, sweeps):
        chain, (new, latent) = self.chain, self.from_the_prior(rng)
        limit = rng.normal(0, 2, latent.size)
        censored, observed = latent > limit, np.minimum(latent, limit)
        excess = chain.state.latent.excess[: censored.sum()]
        excess[:] = ((latent - limit) / np.exp(new.spread @ self.columns))[censored]
        response = make_response(Outcome.from_log_times(observed + PRIOR.centre, ~censored), PRIOR)
        of_data = new_flexible(self.bins, HYPER, *response)
        chain.flexible = new._replace(events=of_data.events, raw_squares=of_data.raw_squares)
        before = new.coefficients[-1, 0]
        draws = chain.advance(response, Schedule(sweeps - 1, 1, 1), rng)
        assert new.coefficients[-1, 0] != before
        observed[censored] += excess * np.exp(new.spread @ self.columns)[censored]
        return self.uniforms(new, rng) | self.fit(draws, observed + PRIOR.centre)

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
        first_leaf = state.forest.nodes[0, state.forest.trees[0]["leaves"][0]]["value"]
        slopes = plain.slopes_as_normals(self.chain.slopes, rng)
        return {name: ndtr(z) for name, z in slopes.items()} | {
            "sigma2": stats.chi2.cdf(PRIOR.noise_df * PRIOR.noise_scale / sigma2, PRIOR.noise_df),
            "tau2 and alpha": np.exp([-1 / tau2, -1 / alpha]),
            "intercepts": ndtr(state.intercepts / np.sqrt(alpha * tau2)),
            "a leaf": ndtr(first_leaf / leaf**0.5),
            "learned": half_t([leaf, product, atom], LEARNED_SCALES),
            "overall": half_t(new.overall, SCALES),
            "local": half_t(new.local[0], 1),
            "terms": ndtr(new.coefficients[sds > 0] / sds[sds > 0]),
            "spread": sparse(new.spread, *self.spread),
            "late": sparse(new.late, *self.late),
            "products": sparse(new.products, chance, product**0.5),
            "products in use": share.cdf(used) - rng.random() * share.pmf(used),
            "factors": (new.factors[0] + rng.random(3)) / [n_trends, n_trends, 3],
            "atoms": ndtr(new.mixture.atoms / atom**0.5),
            "weight": new.mixture.weights[0],
        }

    def fit(self, draws, log_time):
        laws = laws_at(ModelForm(RULES, 2, self.basis, self.slopes), draws, CODES, plain.CLUSTER)
        rows = (0, 4, 17)
        times = np.exp(log_time.clip(-600, 600))
        return {"survival": [laws[ARMS[row]].survival(times[row])[row, 0] for row in rows]}


def p_values(model, replicates, sweeps):
    rng = np.random.default_rng(11)
    runs = [model.replicate(rng, sweeps) for _ in range(replicates)]
    values = {name: np.array([np.ravel(run[name]) for run in runs]) for name in runs[0]}
    return {name: stats.kstest(x, "uniform").pvalue.min() for name, x in values.items()}


@pytest.mark.parametrize(
    ("ordered", "sweeps", "slopes"),
    [(True, 2, None), (True, 150, plain.SLOPES), (False, 150, None)],
)
def test_the_sweep_keeps_the_joint_distribution(ordered, sweeps, slopes):
    found = p_values(Model(ordered, slopes=slopes), 2000, sweeps)
    assert min(found.values()) > plain.LEVEL / 10, found


def test_it_fails_where_the_sampler_has_another_prior():
    wrong = HYPER._replace(spread_odds=1.5, late_odds=1.2, product_share=1.5)
    found = p_values(Model(True, wrong), 700, 60)
    assert max(found["spread"], found["late"], found["products in use"]) < 1e-5, found
