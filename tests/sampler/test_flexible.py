import numpy as np
import pytest
from scipy import integrate, stats

from riaft_dist.sampler.flexible.basis import BEND, TREND, make_basis
from riaft_dist.sampler.flexible.state import n_components
from riaft_dist.sampler.flexible.survival import Components
from riaft_dist.sampler.predictive import Law


@pytest.mark.parametrize(("mean", "stretch"), [(3, 1), (-2, 0.5), (9, 0.2), (4, 6), (800, 40)])
def test_scales_match_numerical_integration(mean, stretch):
    components = np.array([[0.25, -0.9, 0.5], [0.75, 0.3, 0.5], [1, 4, 0.5]])
    chances, late = np.array([0.25 * 0.7, 0.75 * 0.7, 0.3]), 0.3
    means = mean + stretch * (components[:, 1] - chances @ components[:, 1])

    def survival(t):
        return chances @ stats.norm.sf(np.log(t), means, stretch * 0.5)

    law = Law(
        *(np.full((1, 1), float(x)) for x in (mean, stretch, late)),
        Components(*components.T[..., None]),
    )
    expected = mean, survival(21), integrate.quad(survival, 0, 21, points=[0.1, 1])[0]
    np.testing.assert_allclose(law.on_scales(21)[:, 0, 0], expected, rtol=2e-5, atol=1e-9)


def test_a_variables_columns_are_uncorrelated_over_the_patients():
    counts = [np.random.default_rng(0).integers(0, 30, size) for size in (101, 6, 3)]
    basis = make_basis(counts, [True, False, False], 0)
    assert list(basis.kinds[:3]) == [TREND, BEND, BEND]
    for variable, count in enumerate(counts):
        columns = basis.table[basis.owners == variable, : count.size]
        products = (columns * count / count.sum()) @ columns.T
        np.testing.assert_allclose(products, np.diag(np.diag(products)), atol=1e-9)


def test_coarse_times_get_few_components():
    assert n_components(np.arange(900) % 6) == n_components(np.array([])) == 1
    assert n_components(np.arange(900.0)) == 5
