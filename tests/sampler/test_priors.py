import numpy as np
import pytest
from scipy import stats

from riaft_dist.sampler.priors import default_prior, fit_log_normal
from riaft_dist.survival.outcome import Outcome


@pytest.mark.parametrize("limit", [9.0, 5.0, 2.5])
def test_the_log_normal_fit_matches_scipy(limit):
    rng = np.random.default_rng(0)
    latent, limits = rng.normal(5, 2, 500), rng.normal(limit, 1, 500)
    event, log_time = latent <= limits, np.minimum(latent, limits)
    expected = stats.norm.fit(stats.CensoredData.right_censored(log_time, ~event))
    np.testing.assert_allclose(
        fit_log_normal(Outcome.from_log_times(log_time, event)), expected, rtol=1e-3
    )


def test_the_prior_puts_sigma_below_the_scale_nine_times_in_ten():
    prior = default_prior(Outcome.from_log_times(np.random.default_rng(0).normal(size=50)), 40)
    distribution = stats.invgamma(prior.noise_df / 2, scale=prior.noise_df * prior.noise_scale / 2)
    assert distribution.cdf(prior.scale**2) == pytest.approx(0.9)
    assert 40 * prior.leaf_variance == pytest.approx(prior.scale**2)
