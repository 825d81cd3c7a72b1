import numpy as np
import pytest
from scipy import integrate, stats

from riaft_dist.effects.estimates import Block, contrast_block, join_blocks
from riaft_dist.sampler.distributions import LogNormalDistribution, on_scales


@pytest.mark.parametrize(("mean", "sigma"), [(3, 0.5), (-2, 1), (9, 0.2), (14, 6), (800, 40)])
def test_scales_match_numerical_integration(mean, sigma):
    def survival(t):
        return stats.norm.sf(np.log(t), mean, sigma)

    expected = mean, survival(21), integrate.quad(survival, 0, 21, points=[0.1, 1])[0]
    np.testing.assert_allclose(on_scales(np.array(mean), np.array(sigma), 21), expected, rtol=1e-6)
    distribution = LogNormalDistribution(np.array([[mean]], float), np.array([sigma], float))
    np.testing.assert_allclose(distribution.on_scales(21).ravel(), expected, rtol=1e-5)


def test_blocks_add_up_to_the_whole():
    rng = np.random.default_rng(0)
    means, sigma, arm = rng.normal(size=(3, 9, 50)), rng.uniform(1, 2, 50), np.arange(9) % 3
    outcomes = np.array([on_scales(mean, sigma, 1.5) for mean in means])
    weights = np.array([[np.ones(9), arm == 2]])
    parts = [contrast_block(outcomes[:, :, s], [(2, 0)], weights[..., s]) for s in np.s_[:4, 4:]]
    whole = join_blocks(*(Block(*part, np.zeros(1)) for part in parts))
    survival = stats.lognorm.sf(1.5, sigma, scale=np.exp(means))
    effect = survival[2] - survival[0]
    np.testing.assert_allclose(whole.individual[0, 1, 0], effect.mean(1))
    np.testing.assert_allclose(whole.totals[0, :, 1], [effect.sum(0), effect[arm == 2].sum(0)])
